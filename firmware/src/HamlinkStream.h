/* hamlink for Arduino: a Stream that runs a reliable link over any other Stream.
 *
 *     HamlinkStream<> hamlink(Serial);
 *     void setup() { Serial.begin(115200); hamlink.begin(115200); }
 *     void loop()  { hamlink.poll(); ... hamlink.read() ... hamlink.print(...) ... }
 */
#ifndef HAMLINK_STREAM_H
#define HAMLINK_STREAM_H

#include <Arduino.h>

#include "hamlink.h"

template <uint16_t MaxPayload = 64, uint16_t BurstBits = 32, size_t ExtraBytes = 0>
class HamlinkStream : public Stream {
  public:
    explicit HamlinkStream(Stream &port) : port_(port) {}

    /* What `begin(baud)` uses, for you to change. */
    static hamlink_config defaults(uint32_t baud)
    {
        hamlink_config config = hamlink_default_config(baud);
        config.max_payload = MaxPayload;
        config.burst_bits = BurstBits;
        config.uart_bytes = UartBytes;
        return config;
    }

    /* Begin the port first. False if the settings are wrong. */
    bool begin(uint32_t baud) { return begin(defaults(baud)); }
    bool begin(const hamlink_config &config)
    {
        has_driver_ = config.set_driver != NULL;
        return hamlink_init(&link_, &config, memory_, sizeof memory_) == HAMLINK_OK;
    }

    /* Call it in every loop. It also closes a session whose input has ended and been read, unless
     * `holdOpen` is on; and looks for a new peer after a session's end. */
    void poll()
    {
        if (!holds_open_ && hamlink_at_eof(&link_)) {
            hamlink_close(&link_);
        }
        if (hamlink_get_state(&link_) == HAMLINK_FINISHED && !hamlink_readable(&link_)) {
            if (hamlink_error error = hamlink_get_error(&link_)) {
                error_ = static_cast<uint8_t>(error);
            }
            hamlink_restart(&link_);
        }
        exchange();
    }

    bool connected() const { return hamlink_get_state(&link_) == HAMLINK_OPEN; }
    /* Why a session has failed since you last asked. Bytes may have been lost with it. */
    hamlink_error takeError()
    {
        hamlink_error error = static_cast<hamlink_error>(error_);
        error_ = HAMLINK_OK;
        return error;
    }
    /* For a sketch that answers in a later loop than the one that read the request. */
    void holdOpen(bool on) { holds_open_ = on; }
    const hamlink_stats &stats() const { return *hamlink_get_stats(&link_); }
    /* For the rest of hamlink.h. */
    hamlink_link *context() { return &link_; }

    int available() override
    {
        if (!hamlink_readable(&link_)) {
            exchange();
        }
        return static_cast<int>(hamlink_readable(&link_));
    }

    int peek() override { return available() ? hamlink_peek(&link_) : -1; }

    int read() override
    {
        uint8_t byte = 0;
        return available() && hamlink_read(&link_, &byte, 1) ? byte : -1;
    }

    int availableForWrite() override { return static_cast<int>(hamlink_writable(&link_)); }

    /* With a full queue it waits, as Serial does, but only in a session. If it returns 0, the byte
     * was not taken and getWriteError() is set. */
    size_t write(uint8_t byte) override
    {
        while (!hamlink_write(&link_, &byte, 1)) {
            if (!connected() || !hamlink_pending(&link_)) {
                setWriteError();
                return 0;
            }
            exchange();
            yield();
        }
        return 1;
    }
    using Print::write;

    /* Wait until the peer has all that was written, or there is no session. */
    void flush() override
    {
        while (hamlink_pending(&link_) && connected()) {
            exchange();
            yield();
        }
    }

  private:
#ifdef SERIAL_RX_BUFFER_SIZE
    static const uint16_t UartBytes = SERIAL_RX_BUFFER_SIZE - 1; /* one place always stays empty */
#else
    static const uint16_t UartBytes = 63;
#endif

    enum { PieceBytes = 16 };

    void exchange()
    {
        size_t before = hamlink_readable(&link_);
        hamlink_tick(&link_, millis());
        for (int count = port_.available(); count > 0; count--) {
            uint8_t byte = static_cast<uint8_t>(port_.read());
            hamlink_receive(&link_, &byte, 1);
        }
        hamlink_tick(&link_, millis()); /* the port starts to fill only now */
        /* If data has come, the sketch sees it first: its answer can carry the acknowledgement. */
        if (hamlink_readable(&link_) == before) {
            transmit();
        }
    }

    /* A turn must have no gaps, and ports such as SoftwareSerial never say that they have room. */
    void transmit()
    {
        uint8_t piece[PieceBytes];
        bool blocks = has_driver_ || link_.session.half_duplex;
        size_t count = 0;
        do {
            int room = port_.availableForWrite();
            reports_room_ |= room > 0;
            if (room > PieceBytes || blocks || !reports_room_) {
                room = PieceBytes;
            }
            count = hamlink_transmit(&link_, piece, static_cast<size_t>(room));
            port_.write(piece, count);
        } while (count == PieceBytes || (count && blocks));
        hamlink_tick(&link_, millis());
    }

    Stream &port_;
    bool holds_open_ = false, has_driver_ = false, reports_room_ = false;
    uint8_t error_ = HAMLINK_OK;
    hamlink_link link_;
    uint8_t memory_[HAMLINK_MEMORY_BYTES(MaxPayload, BurstBits) + ExtraBytes];
};

#endif
