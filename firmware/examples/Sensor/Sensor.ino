// Sends a reading ten times a second, over a line with no way back. On the computer:
//
//     hamlink bridge --fec-only --link /dev/ttyACM0 --plain pty:/tmp/sensor

#include <EEPROM.h>
#include <hamlink.h>

const uint16_t MaxPayload = 16;
const uint16_t BurstBits = 32;
const uint16_t Depth = 13; // of the layers, or 0 for ordinary frames

hamlink_fec fec;
uint8_t memory[HAMLINK_FEC_LAYERED_BYTES(MaxPayload, BurstBits, Depth)];

// Each boot gets a stream of its own, so that the computer cannot take one for the last.
uint32_t countBoot()
{
    uint32_t boots = 0;
    EEPROM.get(0, boots);
    EEPROM.put(0, ++boots);
    return boots;
}

void setup()
{
    Serial.begin(115200);
    hamlink_config config = hamlink_default_config(115200);
    config.max_payload = MaxPayload;
    config.burst_bits = BurstBits;
    config.seed = countBoot();
    hamlink_fec_init(&fec, &config, memory, sizeof memory, NULL, 0);
    if (Depth) {
        hamlink_fec_use_layers(&fec, Depth);
    }
}

void loop()
{
    static uint16_t readings = 0;
    char line[MaxPayload];
    int length = snprintf(line, sizeof line, "%u %d\n", readings++, analogRead(A0));
    hamlink_fec_write(&fec, reinterpret_cast<uint8_t *>(line), length);

    uint8_t byte = 0;
    while (hamlink_fec_transmit(&fec, &byte, 1)) {
        Serial.write(byte);
    }
    delay(100);
}
