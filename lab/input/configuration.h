/* An eIM's configuration, in the forms that people have it in. Results live in the arena. */
#pragma once

#include "core/wire/wire.h"

/* The value itself in the codec's JSON form, or an answer of GET /api/v1/eim. */
const struct sgp32_eim_configuration_data *configuration_from_json(struct arena *arena, const json_t *json,
                                                                   struct error *error);
/* That JSON; or DER or hex of an EimConfigurationData, or of an AddInitialEimRequest with one entry. */
const struct sgp32_eim_configuration_data *configuration_load(struct arena *arena, const char *path,
                                                              struct error *error);

/* A scenario writes {"configurationOf": "ID"} for the whole configuration of one of its eIMs. Keys beside
 * that replace members, or with false remove them. `look_up` gives that eIM's as JSON, or NULL. */
struct configuration_source {
    json_t *(*look_up)(void *context, const char *id);
    void *context;
};
/* A copy of `json` with each of those written out; NULL if one names no eIM. Without a source, each keeps
 * just its id, which serves to check the rest. */
json_t *configuration_expand(const json_t *json, const struct configuration_source *source,
                             struct error *error);
