/* Gives each of a link's four buffers an allocation of its own, so that AddressSanitizer sees one
 * run into the next. */
#ifndef APART_H
#define APART_H

#include <stdlib.h>

#include "hamlink.h"

static inline void move_apart(hamlink_link *link)
{
    hl_framer *framer = &link->framer;
    framer->writer.frame = malloc((size_t)(framer->reader.history - framer->writer.frame));
    framer->reader.history = malloc(framer->reader.size);
    link->in.queue.bytes = malloc(link->in.queue.size);
    link->out.queue.bytes = malloc(link->out.queue.size);
}

static inline void free_apart(hamlink_link *link)
{
    free(link->framer.writer.frame);
    free(link->framer.reader.history);
    free(link->in.queue.bytes);
    free(link->out.queue.bytes);
}

#endif
