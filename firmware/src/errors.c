/* Errors in words. */
#include "hamlink.h"

const char *hamlink_error_text(hamlink_error error)
{
    switch (error) {
    case HAMLINK_OK:
        return "no error";
    case HAMLINK_BAD_CONFIG:
        return "a setting is out of range, or the memory is too small";
    case HAMLINK_ABORTED:
        return "this end aborted";
    case HAMLINK_TIMED_OUT:
        return "the peer has stopped answering";
    case HAMLINK_PEER_RESTARTED:
        return "the peer restarted";
    case HAMLINK_PEER_ABORTED:
        return "the peer aborted";
    case HAMLINK_PEER_CLOSED:
        return "the peer closed before all data had passed";
    case HAMLINK_WRONG_MODE:
        return "one end is reliable and the other FEC-only";
    case HAMLINK_FRAME_TOO_LONG:
        return "frame too long: lower the peer's max_payload or burst_bits, and check its mode";
    case HAMLINK_WRONG_FORMAT:
        return "the peer's frames are layered, or too long: see its expected_ber and max_payload";
    case HAMLINK_DATA_LOST:
        return "data was lost";
    }
    return "unknown error";
}
