/* The rows of the templates' tables. */
#pragma once

#include "euicc/saip/templates.h"

#define DF UICC_DF
#define ADF UICC_ADF
#define BINARY UICC_TRANSPARENT
#define LINEAR UICC_LINEAR_FIXED
#define CYCLIC UICC_CYCLIC
#define BER_TLV UICC_BER_TLV

extern const struct saip_template_file saip_mf_files[];
extern const struct saip_template_file saip_cd_files[];
extern const struct saip_template_file saip_telecom_files[];
extern const struct saip_template_file saip_phonebook_files[];
extern const struct saip_template_file saip_usim_files[];
extern const struct saip_template_file saip_usim_v2_files[];
extern const struct saip_template_file saip_opt_usim_files[];
extern const struct saip_template_file saip_gsm_access_files[];
extern const struct saip_template_file saip_isim_files[];
extern const struct saip_template_file saip_opt_isim_files[];
extern const struct saip_template_file saip_eap_files[];
extern const struct saip_template_file saip_df_5gs_files[];
extern const struct saip_template_file saip_df_5gs_v3_files[];
extern const struct saip_template_file saip_df_5gs_v4_files[];
extern const struct saip_template_file saip_df_saip_files[];
extern const struct saip_template_file saip_df_snpn_files[];
extern const struct saip_template_file saip_df_5g_prose_files[];
extern const struct saip_template_file saip_iot_files[];
extern const struct saip_template_file saip_opt_iot_files[];
extern const struct saip_template_file saip_csim_files[];
extern const struct saip_template_file saip_opt_csim_files[];
