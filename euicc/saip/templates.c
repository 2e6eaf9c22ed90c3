#include <string.h>

#include "euicc/saip/tables.h"

#define CSIM_TRAITS (SAIP_BY_DEFAULT | SAIP_PARTIAL)

static const struct saip_template templates[] = {
    {"mf", 1, 1, SAIP_NO_BASE, SAIP_BY_DEFAULT, {saip_mf_files}},
    {"cd", 2, 1, SAIP_IN_MF, 0, {saip_cd_files}},
    {"telecom", 3, 1, SAIP_IN_MF, 0, {saip_telecom_files, saip_phonebook_files}},
    {"telecom", 3, 2, SAIP_IN_MF, 0, {saip_telecom_files, saip_phonebook_files}},
    {"usim", 4, 1, SAIP_IN_MF, SAIP_BY_DEFAULT, {saip_usim_files}},
    {"usim", 4, 2, SAIP_IN_MF, SAIP_BY_DEFAULT, {saip_usim_v2_files, saip_usim_files}},
    {"opt-usim", 5, 1, SAIP_IN_USIM, 0, {saip_opt_usim_files}},
    {"opt-usim", 5, 2, SAIP_IN_USIM, 0, {saip_opt_usim_files}},
    {"opt-usim", 5, 3, SAIP_IN_USIM, 0, {saip_opt_usim_files}},
    {"phonebook", 6, 1, SAIP_IN_USIM, 0, {saip_phonebook_files}},
    {"gsm-access", 7, 1, SAIP_IN_USIM, 0, {saip_gsm_access_files}},
    {"isim", 8, 1, SAIP_IN_MF, SAIP_BY_DEFAULT, {saip_isim_files}},
    {"opt-isim", 9, 1, SAIP_IN_ISIM, 0, {saip_opt_isim_files}},
    {"opt-isim", 9, 2, SAIP_IN_ISIM, 0, {saip_opt_isim_files}},
    {"csim", 10, 1, SAIP_IN_MF, CSIM_TRAITS, {saip_csim_files}},
    {"csim", 10, 2, SAIP_IN_MF, CSIM_TRAITS, {saip_csim_files}},
    {"opt-csim", 11, 1, SAIP_IN_CSIM, SAIP_PARTIAL, {saip_opt_csim_files}},
    {"opt-csim", 11, 2, SAIP_IN_CSIM, SAIP_PARTIAL, {saip_opt_csim_files}},
    {"eap", 12, 1, SAIP_IN_ANY_APPLICATION, 0, {saip_eap_files}},
    {"df-5gs", 13, 1, SAIP_IN_USIM, 0, {saip_df_5gs_files}},
    {"df-5gs", 13, 2, SAIP_IN_USIM, 0, {saip_df_5gs_files}},
    {"df-5gs", 13, 3, SAIP_IN_USIM, 0, {saip_df_5gs_v3_files, saip_df_5gs_files}},
    {"df-5gs", 13, 4, SAIP_IN_USIM, 0, {saip_df_5gs_v4_files, saip_df_5gs_v3_files, saip_df_5gs_files}},
    {"df-saip", 14, 1, SAIP_IN_USIM, 0, {saip_df_saip_files}},
    {"df-snpn", 15, 1, SAIP_IN_USIM, 0, {saip_df_snpn_files}},
    {"df-5gprose", 16, 1, SAIP_IN_USIM, 0, {saip_df_5g_prose_files}},
    {"iot",
     17,
     1,
     SAIP_NO_BASE,
     SAIP_IOT | SAIP_BY_DEFAULT,
     {saip_iot_files, saip_mf_files, saip_usim_files}},
    {"opt-iot",
     18,
     1,
     SAIP_IN_USIM,
     SAIP_IOT,
     {saip_opt_iot_files, saip_usim_files, saip_opt_usim_files, saip_df_5gs_files}},
};

/* Which rule of the full templates stands in each record. The list is inferred from the files that use them.
 */
const uint8_t saip_iot_rules[SAIP_IOT_RULES] = {1, 2, 3, 5, 10, 11, 14, 8};

const struct saip_template *saip_find_template(struct bytes oid)
{
    for (size_t i = 0; i < ARRAY_LEN(templates); i++) {
        const uint8_t arcs[] = {0x67, 0x81, 0x0F, 0x01, 0x02, templates[i].number, templates[i].version};
        if (bytes_equal(oid, (struct bytes){arcs, sizeof(arcs) - (templates[i].version == 1)}))
            return &templates[i];
    }
    return NULL;
}

const struct saip_template *saip_template_of(const char *element)
{
    for (size_t i = 0; i < ARRAY_LEN(templates); i++)
        if (strcmp(templates[i].element, element) == 0)
            return &templates[i];
    return NULL;
}

const struct saip_template_file *saip_template_file(const struct saip_template *template, const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(template->tables) && template->tables[i]; i++)
        for (const struct saip_template_file *file = template->tables[i]; file->name; file++)
            if (strcmp(file->name, name) == 0)
                return file;
    return NULL;
}

uint8_t saip_template_rule(const struct saip_template *template, const struct saip_template_file *file)
{
    const uint8_t *place =
        template->traits & SAIP_IOT ? memchr(saip_iot_rules, file->rule, SAIP_IOT_RULES) : NULL;
    return place ? (uint8_t)(place - saip_iot_rules + 1) : file->rule;
}
