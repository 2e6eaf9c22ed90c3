/* What a server keeps in its state folder besides databases: pki/, token and api-url. Whoever writes holds
 * the folder's lock. A kill or a power cut leaves each of them whole or absent. */
#pragma once

#include "certs/certs.h"

/* The folder's PKI; if it has none, a new one, which it keeps from now on. */
MUST_CHECK struct certs_pki *server_folder_pki(const char *folder, const struct certs_pki_options *options,
                                               struct error *error);

/* `*token` lives in the arena, and is NULL if the folder has none. */
MUST_CHECK bool server_folder_read_token(const char *folder, struct arena *arena, const char **token,
                                         struct error *error);
MUST_CHECK bool server_folder_write_token(const char *folder, const char *token, struct error *error);

/* Says where the API is, for as long as the returned descriptor is open; -1 on failure. */
MUST_CHECK int server_folder_announce(const char *folder, const char *url, struct error *error);
/* What a running server announced, in the arena. NULL if none runs, since its port may be another's by now.
 */
MUST_CHECK const char *server_folder_find(const char *folder, struct arena *arena, struct error *error);
