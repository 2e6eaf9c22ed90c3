#include "lab/cli/profile_show.h"
#include "lab/input/document.h"

struct showing {
    struct arena *arena;
    const struct profile_view *view;
    json_t *root;
};

/* These leave out what is NULL, absent or 0. */

static void set_text(json_t *object, const char *key, const char *text)
{
    if (text && *text)
        document_set(object, key, document_text(text));
}

static void set_hex(const struct showing *showing, json_t *object, const char *key, struct bytes bytes)
{
    if (bytes.data)
        document_set(object, key, document_text(text_hex(showing->arena, bytes)));
}

static void set_secret(const struct showing *showing, json_t *object, const char *key, struct bytes bytes)
{
    set_hex(showing, object, key, showing->view->secrets ? bytes : BYTES_NONE);
}

static void set_byte(const struct showing *showing, json_t *object, const char *key, unsigned value)
{
    set_hex(showing, object, key, value ? BYTES((uint8_t)value) : BYTES_NONE);
}

static void set_count(json_t *object, const char *key, size_t count)
{
    document_set(object, key, json_integer((json_int_t)count));
}

static json_t *add_entry(json_t *object, const char *list)
{
    json_t *entry = mem_required(json_object());
    document_append(json_object_get(object, list), entry);
    return entry;
}

static void show_header(const struct showing *showing, const struct saip_profile_header *header)
{
    json_t *root = showing->root;
    json_t *plain = der_to_json(&saip_profile_header_type, header, DER_JSON_WIRE);
    json_t *services = mem_required(json_array());
    const char *name = NULL;
    const json_t *value = NULL;
    set_text(root, "version",
             arena_printf(showing->arena, "%d.%d", (int)header->major_version, (int)header->minor_version));
    set_text(root, "profileType",
             header->profile_type.data ? arena_text(showing->arena, header->profile_type) : NULL);
    document_set(root, "iotMinimal", json_boolean(header->iot_options));
    json_object_foreach (json_object_get(plain, "eUICC-Mandatory-services"), name, value)
        document_append(services, document_text(name));
    document_set(root, "services", services);
    document_set(root, "templates", json_incref(json_object_get(plain, "eUICC-Mandatory-GFSTEList")));
    json_decref(plain);
}

static void show_aka(const struct showing *showing, const char *owner,
                     const struct saip_pe_aka_parameter *aka)
{
    const struct saip_algo_parameter *algorithm = aka->algo_configuration->algo_parameter;
    json_t *entry = add_entry(showing->root, "authentication");
    set_text(entry, "directory", owner);
    if (!algorithm) {
        set_hex(showing, entry, "mappedFrom", aka->algo_configuration->mapping_parameter->mapping_source);
        return;
    }
    set_text(entry, "algorithm",
             text_name_of(saip_algo_parameter_type.fields[0].type->names, algorithm->algorithm_id));
    set_secret(showing, entry, "k", algorithm->key);
    set_secret(showing, entry, "opc", algorithm->opc);
}

static void show_cdma(const struct showing *showing, const char *owner,
                      const struct saip_pe_cdma_parameter *cdma)
{
    json_t *entry = add_entry(showing->root, "authentication");
    set_text(entry, "directory", owner);
    set_text(entry, "algorithm", "cave");
    set_secret(showing, entry, "k", cdma->authentication_key);
}

static void show_domain(const struct showing *showing, const struct saip_pe_security_domain *domain)
{
    json_t *entry = add_entry(showing->root, "securityDomains");
    set_hex(showing, entry, "aid", domain->instance->instance_aid);
    set_hex(showing, entry, "privileges", domain->instance->application_privileges);
    document_set(entry, "keys", json_array());
    for (size_t i = 0; domain->key_list && i < domain->key_list->count; i++) {
        const struct saip_key_object *key = &domain->key_list->items[i];
        for (size_t j = 0; j < key->key_components->count; j++) {
            json_t *shown = add_entry(entry, "keys");
            set_hex(showing, shown, "version", key->key_version_number);
            set_hex(showing, shown, "id", key->key_identifier);
            set_hex(showing, shown, "type", key->key_components->items[j].key_type);
            set_secret(showing, shown, "value", key->key_components->items[j].key_data);
        }
    }
}

static void show_rfm(const struct showing *showing, const struct saip_pe_rfm *rfm)
{
    json_t *entry = add_entry(showing->root, "rfm");
    json_t *tars = mem_required(json_array());
    set_hex(showing, entry, "aid", rfm->instance_aid);
    for (size_t i = 0; rfm->tar_list && i < rfm->tar_list->count; i++)
        document_append(tars, document_text(text_hex(showing->arena, rfm->tar_list->items[i])));
    document_set(entry, "tars", tars);
    set_hex(showing, entry, "minimumSecurityLevel", rfm->minimum_security_level);
    set_hex(showing, entry, "adf", rfm->adf_rfm_access ? rfm->adf_rfm_access->adf_aid : BYTES_NONE);
}

static void show_element(const struct showing *showing, const struct euicc_package_element *element)
{
    json_t *entry = add_entry(showing->root, "elements");
    set_text(entry, "name", element->name);
    if (element->identification.present)
        set_count(entry, "identification", (size_t)element->identification.value);
    set_count(entry, "offset", element->offset);
    set_count(entry, "length", element->len);
    document_set(entry, "mandated", json_boolean(element->mandated));
    set_text(entry, "status", saip_status_name(element->status));

    const struct saip_profile_element *value =
        DER_DECODE(saip_profile_element, showing->arena,
                   bytes_slice(showing->view->package, element->offset, element->len), NULL);
    if (value && value->header && element->offset == 0)
        show_header(showing, value->header);
    if (!value || element->status != SAIP_STATUS_OK)
        return;
    if (value->aka_parameter)
        show_aka(showing, element->owner, value->aka_parameter);
    else if (value->cdma_parameter)
        show_cdma(showing, element->owner, value->cdma_parameter);
    else if (value->security_domain)
        show_domain(showing, value->security_domain);
    else if (value->rfm)
        show_rfm(showing, value->rfm);
}

static void show_file(const struct showing *showing, const struct euicc_package_file *file)
{
    json_t *entry = add_entry(showing->root, "files");
    set_text(entry, "path", file->path);
    set_text(entry, "name", file->name);
    set_text(entry, "structure", file->structure);
    if (!file->is_directory)
        set_count(entry, "size", file->body.len);
    else if (file->body.len)
        set_hex(showing, entry, "aid", file->body);
    if (file->record_len) {
        set_count(entry, "records", file->body.len / file->record_len);
        set_count(entry, "recordLength", file->record_len);
    }
    set_byte(showing, entry, "sfi", file->sfi);
    set_text(entry, "arr", arena_printf(showing->arena, "%04X", file->arr_id));
    set_count(entry, "arrRecord", file->arr_record);
    set_text(entry, "read", file->read);
    set_hex(showing, entry, "lifeCycle", BYTES((uint8_t)file->life_cycle));
    set_text(entry, "link", file->link);
    set_text(entry, "pinsFrom", file->pins_from);
    if (showing->view->content && !file->is_directory && !file->link)
        set_hex(showing, entry, "content", file->body);
}

static void show_pin(const struct showing *showing, const struct euicc_package_pin *pin)
{
    json_t *entry = add_entry(showing->root, "pins");
    set_text(entry, "kind", pin->is_puk ? "puk" : "pin");
    set_byte(showing, entry, "reference", pin->reference);
    set_text(entry, "directory", pin->directory);
    document_set(entry, "enabled", json_boolean(pin->enabled));
    set_count(entry, "tries", pin->tries);
    set_count(entry, "maxTries", pin->max_tries);
    set_byte(showing, entry, "puk", pin->puk);
    set_secret(showing, entry, "value", pin->value);
}

static void show_connectivity(const struct showing *showing, struct bytes parameters)
{
    struct connectivity connectivity;
    if (!parameters.data || !connectivity_parse(showing->arena, parameters, &connectivity, NULL))
        return;
    const struct bytes login = connectivity_text(connectivity.login);
    const struct bytes password = connectivity_text(connectivity.password);
    json_t *entry = mem_required(json_object());
    set_text(entry, "apn", connectivity.apn);
    set_text(entry, "login", arena_text(showing->arena, login));
    set_text(entry, "password", showing->view->secrets ? arena_text(showing->arena, password) : NULL);
    document_set(showing->root, "connectivity", entry);
}

json_t *profile_json(struct arena *arena, const struct profile_view *view)
{
    static const char *const lists[] = {"elements",        "files", "pins", "authentication",
                                        "securityDomains", "rfm",   "notes"};
    const struct euicc_package_report *report = &view->report;
    const struct showing showing = {arena, view, mem_required(json_object())};
    json_t *root = showing.root;
    document_set(root, "installs", json_boolean(report->status == SAIP_STATUS_OK));
    set_text(root, "status", saip_status_name(report->status));
    set_text(root, "message", report->message);
    set_hex(&showing, root, "response", report->response);
    set_count(root, "length", view->package.len);
    set_count(root, "memory", report->memory);
    set_text(root, "iccid", report->iccid.text);
    set_text(root, "imsi", report->imsi.text);
    show_connectivity(&showing, report->http_params);
    for (size_t i = 0; i < ARRAY_LEN(lists); i++)
        document_set(root, lists[i], json_array());
    for (size_t i = 0; i < report->element_count; i++)
        show_element(&showing, &report->elements[i]);
    for (size_t i = 0; i < report->file_count; i++)
        show_file(&showing, &report->files[i]);
    for (size_t i = 0; i < report->pin_count; i++)
        show_pin(&showing, &report->pins[i]);
    for (size_t i = 0; i < report->note_count; i++)
        document_append(json_object_get(root, "notes"), document_text(report->notes[i]));
    return root;
}
