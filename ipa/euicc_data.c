/* IpaEuiccDataRequest (SGP.32 2.11.1.2). The IPA answers it, and leaves out what the card cannot give. */
#include "ipa/capabilities.h"

enum {
    NO_ERROR = 0,
    TAC_LEN = 4,
    IMEI_LEN = 8,
    IMEI_BODY_DIGITS = 14,
};

/* Each fills the members that one source gives, and returns NO_ERROR or an IpaEuiccDataErrorCode. */
typedef int64_t item_reader(const struct ipa_job *job, const struct sgp32_ipa_euicc_data_request *request,
                            struct sgp32_ipa_euicc_data *data);

static bool fits(size_t count, size_t *size, const struct der_source *item)
{
    *size += item->tlv.len;
    return count == 0 || *size <= IPA_DATA_LIST_LIMIT;
}

static int64_t read_notifications(const struct ipa_job *job,
                                  const struct sgp32_ipa_euicc_data_request *request,
                                  struct sgp32_ipa_euicc_data *data)
{
    const struct sgp32_ipa_euicc_data_request_search_criteria_notification *search =
        request->search_criteria_notification;
    struct sgp32_retrieve_notifications_list_request_search_criteria criteria = {0};
    if (search) {
        if (search->der.unknown.data)
            return SGP32_IPA_EUICC_DATA_ERROR_CODE_UNDEFINED_ERROR;
        criteria.seq_number = search->seq_number;
        criteria.profile_management_operation = search->profile_management_operation;
    }
    const struct sgp32_retrieve_notifications_list_response *response =
        ipa_retrieve(job->card, job->arena, search ? &criteria : NULL, NULL);
    if (!response)
        return NO_ERROR;
    /* A number may be a result's, and then no notification matches. */
    const struct sgp32_pending_notification_list *all = response->notification_list;
    struct sgp32_pending_notification_list *list =
        ARENA_NEW(job->arena, struct sgp32_pending_notification_list);
    list->items = all ? all->items : NULL;
    size_t size = 0;
    while (all && list->count < all->count && fits(list->count, &size, &all->items[list->count].der))
        list->count++;
    data->notifications_list = list;
    return NO_ERROR;
}

static int64_t read_results(const struct ipa_job *job, const struct sgp32_ipa_euicc_data_request *request,
                            struct sgp32_ipa_euicc_data *data)
{
    const struct sgp32_ipa_euicc_data_request_search_criteria_euicc_package_result *search =
        request->search_criteria_euicc_package_result;
    if (search && search->der.unknown.data)
        return SGP32_IPA_EUICC_DATA_ERROR_CODE_UNDEFINED_ERROR;
    const struct sgp32_retrieve_notifications_list_request_search_criteria criteria = {
        .seq_number = search ? search->seq_number : (struct der_int){0},
        .euicc_package_results = !search,
    };
    const struct sgp32_retrieve_notifications_list_response *response =
        ipa_retrieve(job->card, job->arena, &criteria, NULL);
    if (!response)
        return NO_ERROR;
    const struct sgp32_euicc_package_result_list *all = response->euicc_package_result_list;
    const size_t total = all ? all->count : 0;
    struct sgp32_euicc_package_result *items =
        ARENA_ARRAY(job->arena, struct sgp32_euicc_package_result, total);
    size_t count = 0;
    size_t size = 0;
    for (size_t i = 0; i < total; i++) {
        const struct sgp32_euicc_package_result_data_signed *stored = ipa_signed_part(&all->items[i]);
        if (stored && bytes_equal(stored->eim_id, job->eim->configuration->eim_id) &&
            fits(count, &size, &all->items[i].der))
            items[count++] = all->items[i];
    }
    data->euicc_package_result_list =
        ARENA_VALUE(job->arena, struct sgp32_euicc_package_result_list, .count = count, .items = items);
    return NO_ERROR;
}

static int64_t read_certificates(const struct ipa_job *job,
                                 const struct sgp32_ipa_euicc_data_request *request,
                                 struct sgp32_ipa_euicc_data *data)
{
    const struct sgp32_get_certs_request call = {.euicc_ci_pk_id =
                                                     request->euicc_ci_pk_identifier_to_be_used};
    const struct sgp32_get_certs_response *response =
        IPA_ES10(job->card, job->arena, sgp32_get_certs_request, &call, sgp32_get_certs_response, NULL);
    if (response && response->get_certs_error.value == SGP32_GET_CERTS_ERROR_INVALID_CI_PK_ID)
        return SGP32_IPA_EUICC_DATA_ERROR_CODE_EUICC_CI_PK_ID_NOT_FOUND;
    if (response && response->certs) {
        data->eum_certificate = response->certs->eum_certificate;
        data->euicc_certificate = response->certs->euicc_certificate;
    }
    return NO_ERROR;
}

#define ITEM(member) DER_MEMBER(sgp32_ipa_euicc_data, member)

/* The items for which the request has no parameters. */
static void read_card_information(const struct ipa_job *job, der_members wanted,
                                  struct sgp32_ipa_euicc_data *data)
{
    if (wanted & (ITEM(default_smdp_address) | ITEM(root_smds_address))) {
        const struct sgp22_euicc_configured_addresses_request call = {0};
        const struct sgp22_euicc_configured_addresses_response *addresses =
            IPA_ES10(job->card, job->arena, sgp22_euicc_configured_addresses_request, &call,
                     sgp22_euicc_configured_addresses_response, NULL);
        data->default_smdp_address = addresses ? addresses->default_dp_address : BYTES_NONE;
        data->root_smds_address = addresses ? addresses->root_ds_address : BYTES_NONE;
    }
    if (wanted & ITEM(euicc_info1)) {
        const struct sgp22_get_euicc_info1_request call = {0};
        data->euicc_info1 =
            IPA_ES10(job->card, job->arena, sgp22_get_euicc_info1_request, &call, sgp22_euicc_info1, NULL);
    }
    if (wanted & ITEM(euicc_info2)) {
        const struct sgp22_get_euicc_info2_request call = {0};
        data->euicc_info2 =
            IPA_ES10(job->card, job->arena, sgp22_get_euicc_info2_request, &call, sgp32_euicc_info2, NULL);
    }
}

/* SGP.22 4.2: digits in swapped pairs, then the Luhn check digit (TS 23.003 annex B) above a filler. */
const struct sgp22_device_info *ipa_device_info(struct arena *arena, const char *imei)
{
    uint8_t *coded = ARENA_ARRAY(arena, uint8_t, IMEI_LEN);
    int sum = 0;
    for (size_t i = 0; imei && i < IMEI_BODY_DIGITS; i += 2) {
        const int first = imei[i] - '0';
        const int second = imei[i + 1] - '0';
        coded[i / 2] = (uint8_t)(second << 4 | first);
        sum += first + 2 * second / 10 + 2 * second % 10;
    }
    coded[IMEI_LEN - 1] = (uint8_t)((10 - sum % 10) % 10 << 4 | 0x0F);
    return ARENA_VALUE(arena, struct sgp22_device_info, .tac = {coded, TAC_LEN},
                       .imei = imei ? (struct bytes){coded, IMEI_LEN} : BYTES_NONE,
                       .device_capabilities = ARENA_NEW(arena, struct sgp22_device_capabilities));
}

bool ipa_is_indirect(const struct ipa_device *device, const struct ipa_eim *eim)
{
    return device->download.route == IPA_ROUTE_BY_EIM ? eim->configuration->indirect_profile_download
                                                      : device->download.route == IPA_ROUTE_INDIRECT;
}

static void describe_ipa(const struct ipa_job *job, struct sgp32_ipa_euicc_data *data)
{
    data->association_token = job->eim->configuration->association_token;
    data->ipa_capabilities =
        ARENA_VALUE(job->arena, struct sgp32_ipa_capabilities, .ipa_features = ipa_features(job),
                    .ipa_supported_protocols = DER_BITS(job->device->protocols));
    if (job->device->imei || ipa_features(job) & SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION)
        data->device_info = ipa_device_info(job->arena, job->device->imei);
}

/* No members if the list is cut short or names no item. */
static der_members read_tag_list(const struct ipa_job *job, struct bytes tag_list)
{
    der_members wanted = 0;
    size_t strangers = 0;
    if (!der_read_tag_list(&sgp32_ipa_euicc_data_type, tag_list, &wanted, &strangers))
        return 0;
    const char *former = sgp32_v1_0_tag_list(tag_list);
    if (strangers)
        trace_finding(job->trace, PARTY_IPA, PARTY_EIM, "unknown-data-tag",
                      "%zu of the tags in tagList %s name no item of IpaEuiccData%s%s", strangers,
                      text_hex(job->arena, bytes_slice(tag_list, 0, 32)), former ? "; " : "",
                      former ? former : "");
    return wanted & ~ITEM(eim_transaction_id);
}

static int64_t gather(const struct ipa_job *job, const struct sgp32_ipa_euicc_data_request *request,
                      struct sgp32_ipa_euicc_data *data)
{
    const struct {
        der_members members;
        item_reader *read;
    } searches[] = {
        {ITEM(notifications_list), read_notifications},
        {ITEM(euicc_package_result_list), read_results},
        {ITEM(eum_certificate) | ITEM(euicc_certificate), read_certificates},
    };
    if (ipa_in_emergency(job->card, job->arena))
        return SGP32_IPA_EUICC_DATA_ERROR_CODE_ECALL_ACTIVE;
    const der_members wanted = read_tag_list(job, request->tag_list);
    if (!wanted)
        return SGP32_IPA_EUICC_DATA_ERROR_CODE_INCORRECT_TAG_LIST;
    for (size_t i = 0; i < ARRAY_LEN(searches); i++) {
        const int64_t code = wanted & searches[i].members ? searches[i].read(job, request, data) : NO_ERROR;
        if (code != NO_ERROR)
            return code;
    }
    read_card_information(job, wanted, data);
    describe_ipa(job, data);
    der_keep_members(&sgp32_ipa_euicc_data_type, data, wanted);
    ipa_note_told(job, data);
    data->eim_transaction_id = request->eim_transaction_id;
    return NO_ERROR;
}

const struct sgp32_eim_package_result *ipa_euicc_data(const struct ipa_job *job,
                                                      const struct sgp32_ipa_euicc_data_request *request)
{
    struct sgp32_ipa_euicc_data *data = ARENA_NEW(job->arena, struct sgp32_ipa_euicc_data);
    struct sgp32_ipa_euicc_data_response *response =
        ARENA_NEW(job->arena, struct sgp32_ipa_euicc_data_response);
    const int64_t code = gather(job, request, data);
    if (code == NO_ERROR)
        response->ipa_euicc_data = data;
    else
        response->ipa_euicc_data_response_error =
            ARENA_VALUE(job->arena, struct sgp32_ipa_euicc_data_response_error,
                        .eim_transaction_id = request->eim_transaction_id, .ipa_euicc_data_error_code = code);
    return ARENA_VALUE(job->arena, struct sgp32_eim_package_result, .ipa_euicc_data_response = response);
}
