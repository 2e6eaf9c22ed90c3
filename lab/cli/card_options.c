#include "lab/cli/card_options.h"

#include "lab/cli/output.h"
#include "lab/input/package.h"
#include "lab/input/validate.h"

const struct cli_option cli_card_options[] = {
    {"--eid", "EID", "the card's EID (default " CERTS_DEFAULT_EID ")", false},
    {"--profile", "FILE",
     "a profile package or description, instead of the two built-in ones; the first is enabled", true},
    {"--device", "FILE", "all else about card, IPA and modem, written as the \"device\" of a scenario",
     false},
    {"--state", "DIR", "keep the card there, and go on with it next time", false},
    {0},
};

static bool add_profile_file(json_t *profiles, const char *path, struct error *error)
{
    json_t *description = package_read_profile(path, error);
    if (description)
        document_append(profiles, description);
    return description != NULL;
}

static json_t *load_description(const char *path, struct error *error)
{
    if (!path)
        return mem_required(json_object());
    struct document file = {0};
    json_t *description = document_load(&file, path, error) && validate_document(&file, "device", error) &&
                                  package_embed_all(file.root, path, error)
                              ? json_incref(file.root)
                              : NULL;
    document_free(&file);
    return description;
}

static bool open_state(struct cli_card_setup *card, const char *path, struct arena *arena,
                       struct error *error)
{
    struct bytes eid = BYTES_NONE;
    card->folder = store_folder_open(path, error);
    card->store = card->folder ? card_store_open(card->folder, error) : NULL;
    if (!card->store || !card_store_first(card->store, arena, &eid, error))
        return false;
    if (eid.data && !json_object_get(card->description, "eid"))
        document_set(card->description, "eid", document_text(eid_text(eid).text));
    return true;
}

bool cli_card_open(struct cli_card_setup *card, const struct cli_arguments *arguments, struct error *error)
{
    *card = (struct cli_card_setup){.description = load_description(cli_value(arguments, "--device"), error)};
    const char *eid = cli_value(arguments, "--eid");
    const char *state = cli_value(arguments, "--state");
    uint8_t unused[EID_LEN];
    if (!card->description || (eid && !eid_parse(eid, unused, error)))
        return false;
    if (eid)
        document_set(card->description, "eid", document_text(eid));
    if (cli_count(arguments, "--profile"))
        document_set(card->description, "profiles", json_array());
    for (size_t i = 0; i < cli_count(arguments, "--profile"); i++)
        if (!add_profile_file(json_object_get(card->description, "profiles"),
                              cli_value_at(arguments, "--profile", i), error))
            return false;
    return !state || open_state(card, state, arguments->arena, error);
}

void cli_card_close(struct cli_card_setup *card)
{
    card_store_close(card->store);
    store_folder_close(card->folder);
    json_decref(card->description);
    *card = (struct cli_card_setup){0};
}

void cli_card_warn_if_restored(const struct cli_arguments *arguments, const struct lab_card *card)
{
    static const char *const for_new_cards[] = {"--profile", "--no-eim", "--consumer"};
    const struct euicc_status status = euicc_status(card->euicc);
    const bool holds_anyway[ARRAY_LEN(for_new_cards)] = {false, status.eim_count == 0,
                                                         status.traits.consumer};
    for (size_t i = 0; card->restored && i < ARRAY_LEN(for_new_cards); i++)
        if (cli_count(arguments, for_new_cards[i]) && !holds_anyway[i])
            cli_diagnose("warning", "%s is for a new card; this one comes as it was stored in %s",
                         for_new_cards[i], cli_value(arguments, "--state"));
}
