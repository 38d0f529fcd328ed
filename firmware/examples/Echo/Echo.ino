// Sends back whatever arrives. On the computer:
//
//     hamlink bridge --link /dev/ttyACM0 --plain -

#include <HamlinkStream.h>

HamlinkStream<> hamlink(Serial);

void setup()
{
    Serial.begin(115200);
    hamlink.begin(115200);
}

void loop()
{
    hamlink.poll();
    while (hamlink.available() && hamlink.availableForWrite()) {
        hamlink.write(hamlink.read());
    }
}
