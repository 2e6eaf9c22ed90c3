/* In place of pcsc.c, in a build without pcsc-lite. No card can be opened, so nothing else is reached. */
#include <stdlib.h>

#include "lab/reader/pcsc.h"

struct pcsc_card *pcsc_open(const char *reader, struct error *error)
{
    (void)reader;
    error_format(error, "this eimlab was built without pcsc-lite: install its development files "
                        "(libpcsclite-dev), and build again with -Dpcsc=enabled");
    return NULL;
}

void pcsc_close(struct pcsc_card *card)
{
    (void)card;
}

struct card_link pcsc_link(struct pcsc_card *card)
{
    (void)card;
    abort();
}

const char *pcsc_describe(struct pcsc_card *card)
{
    (void)card;
    abort();
}

bool pcsc_check(struct pcsc_card *card, struct error *error)
{
    (void)card;
    (void)error;
    abort();
}
