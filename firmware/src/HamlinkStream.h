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
        return hamlink_init(&link_, &config, memory_, sizeof memory_) == HAMLINK_OK;
    }

    /* Call it in every loop. Like each call that a sketch might wait on, it keeps the link going,
     * and looks for a peer. It also closes a session whose input has ended and been read. */
    void poll()
    {
        if (!holds_open_ && hamlink_at_eof(&link_)) {
            hamlink_close(&link_);
        }
        exchange();
    }

    bool connected()
    {
        exchange();
        return is(HAMLINK_OPEN);
    }
    explicit operator bool() { return connected(); }
    /* Why a session has failed, or bytes have been dropped, since you last asked. */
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

    /* It turns to the line unless the sketch is busy reading, so a wait for more does not hang. */
    int available() override
    {
        if (!is_reading_ || !hamlink_readable(&link_)) {
            exchange();
        }
        is_reading_ = false;
        return static_cast<int>(hamlink_readable(&link_));
    }

    int peek() override
    {
        if (!hamlink_readable(&link_)) {
            exchange();
        }
        return hamlink_peek(&link_);
    }

    int read() override
    {
        uint8_t byte = 0;
        if (peek() < 0 || !hamlink_read(&link_, &byte, 1)) {
            return -1;
        }
        is_reading_ = true;
        unread_ms_ = 0;
        return byte;
    }

    /* It turns to the line if it is asked again with no write in between. */
    int availableForWrite() override
    {
        if (waits_for_room_) {
            exchange();
        }
        waits_for_room_ = hamlink_pending(&link_) != 0;
        return static_cast<int>(hamlink_writable(&link_));
    }

    /* With a full queue it waits, as Serial does, but only in a session. If it returns 0, the byte
     * was not taken and getWriteError() is set. */
    size_t write(uint8_t byte) override
    {
        while (is_overflowing_ || !hamlink_write(&link_, &byte, 1)) {
            if (is(HAMLINK_CONNECTING) && !is_overflowing_) {
                link_.out.queue.count = 0; /* or the peer would get old text, and then a gap */
                error_ = HAMLINK_DATA_LOST;
                is_overflowing_ = true;
            }
            if (!is(HAMLINK_OPEN) || !hamlink_pending(&link_)) {
                setWriteError();
                return 0;
            }
            exchange();
            yield();
        }
        waits_for_room_ = false;
        return 1;
    }
    /* As in Serial, where write(0) is not ambiguous. */
    size_t write(int byte) { return write(static_cast<uint8_t>(byte)); }
    size_t write(unsigned byte) { return write(static_cast<uint8_t>(byte)); }
    size_t write(long byte) { return write(static_cast<uint8_t>(byte)); }
    size_t write(unsigned long byte) { return write(static_cast<uint8_t>(byte)); }
    using Print::write;

    /* Wait until the peer has all that was written, or there is no session. */
    void flush() override
    {
        do {
            exchange();
            yield();
        } while (hamlink_pending(&link_) && is(HAMLINK_OPEN));
    }

  private:
#if defined(SERIAL_RX_BUFFER_SIZE) && SERIAL_RX_BUFFER_SIZE > 32
    static const uint16_t UartBytes = SERIAL_RX_BUFFER_SIZE - 1; /* one place always stays empty */
#elif defined(SERIAL_RX_BUFFER_SIZE)
    static const uint16_t UartBytes = 32; /* the least that is of any use */
#else
    static const uint16_t UartBytes = 63;
#endif
    enum { PieceBytes = 16 };
    /* A pause counts as one step without reading, so that a slow loop gets many turns. */
    enum { StepMs = 50, SecondMs = 1000 };

    /* Whether the sketch has read nothing for a second longer than a read of Stream's may wait. */
    bool has_stopped_reading() const
    {
        return unread_ms_ >= 2 * SecondMs && unread_ms_ - SecondMs >= _timeout;
    }

    bool is(hamlink_state state) const
    {
        return hamlink_get_state(&link_) == state;
    }

    void exchange()
    {
        follow_session();
        size_t before = hamlink_readable(&link_);
        receive();
        is_overflowing_ &= is(HAMLINK_CONNECTING);
        /* If data has come, the sketch sees it first: its answer can carry the acknowledgement. */
        is_reading_ = hamlink_readable(&link_) != before;
        if (!is_reading_) {
            transmit();
        }
    }

    /* Neither bytes that the sketch leaves unread, nor a wait for more, may block the next peer. */
    void follow_session()
    {
        bool is_finished = is(HAMLINK_FINISHED);
        uint16_t pause_ms = static_cast<uint16_t>(millis() - link_.now);
        if (!link_.in.ended && !is_finished) {
            unread_ms_ = 0;
        } else if (hamlink_pending(&link_) && !is_finished) {
            return; /* the sketch may be waiting for room to answer */
        } else if (!has_stopped_reading()) {
            unread_ms_ += pause_ms < StepMs ? pause_ms : static_cast<uint16_t>(StepMs);
        } else if (!holds_open_) {
            hamlink_write_eof(&link_);
        }
        bool is_wanted = has_stopped_reading() && port_.available();
        if (is_finished && (is_wanted || !hamlink_readable(&link_))) {
            if (hamlink_error error = hamlink_get_error(&link_)) {
                error_ = static_cast<uint8_t>(error);
            } else if (hamlink_readable(&link_)) {
                error_ = HAMLINK_DATA_LOST;
            }
            hamlink_restart(&link_);
        }
    }

    void receive()
    {
        hamlink_tick(&link_, millis());
        for (int count = port_.available(); count > 0; count--) {
            uint8_t byte = static_cast<uint8_t>(port_.read());
            hamlink_receive(&link_, &byte, 1);
        }
        hamlink_tick(&link_, millis()); /* the port starts to fill only now */
    }

    /* A slow loop would find a new question at each call, and never see a turnaround end. */
    void wait_out_turnaround()
    {
        while (link_.timers[HL_SLOW] && link_.timers[HL_CARRIER] &&
               link_.timers[HL_CARRIER] <= link_.turnaround_ms + 1) {
            yield();
            receive();
        }
    }

    /* A turn must have no gaps, and ports such as SoftwareSerial never say that they have room. */
    void transmit()
    {
        wait_out_turnaround();
        uint8_t piece[PieceBytes];
        bool blocks = link_.set_driver || link_.session.half_duplex;
        size_t count = 0;
        do {
            int room = port_.availableForWrite();
            reports_room_ |= room > 0;
            if (room > PieceBytes || blocks || !reports_room_) {
                room = PieceBytes;
            }
            count = hamlink_transmit(&link_, piece, static_cast<size_t>(room));
            port_.write(piece, count);
            if (blocks) {
                receive(); /* on a bus, our own echo would fill the port */
            }
        } while (count == PieceBytes || (count && blocks));
    }

    Stream &port_;
    bool holds_open_ = false, reports_room_ = false, is_overflowing_ = false;
    bool is_reading_ = false, waits_for_room_ = false;
    uint8_t error_ = HAMLINK_OK;
    uint32_t unread_ms_ = 0;
    hamlink_link link_ = {};
    uint8_t memory_[HAMLINK_MEMORY_BYTES(MaxPayload, BurstBits) + ExtraBytes];
};

#endif
