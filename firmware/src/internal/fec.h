/* The packets of an FEC-only link:   type | stream id | number | data   */
#ifndef HAMLINK_FEC_H
#define HAMLINK_FEC_H

#include "framing.h"

enum { HL_FEC_STREAM = 1, HL_FEC_NUMBER = 5, HL_FEC_HEADER_BYTES = 9 };

/* hamlink 1 sees only plain frames, and would pass over a stream of others as noise. A plain data
 * packet with these fields makes it report a loss; ends that read them ignore it. */
enum { HL_NOTICE_STREAM = 0, HL_NOTICE_NUMBER = 1, HL_NOTICES = 3 };

#endif
