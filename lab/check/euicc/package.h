/* Making eUICC Packages, sound or not, and judging the answers. */
#pragma once

#include "lab/check/euicc/signer.h"

/* Commands, as formats. */
#define ENABLE "{'enable': {'iccid': '%s'}}"
#define ENABLE_WITH_ROLLBACK "{'enable': {'iccid': '%s', 'rollbackFlag': null}}"
#define DISABLE "{'disable': {'iccid': '%s'}}"
#define DELETE "{'delete': {'iccid': '%s'}}"
#define SET_FALLBACK "{'setFallbackAttribute': {'iccid': '%s'}}"
#define UNSET_FALLBACK "{'unsetFallbackAttribute': {}}"
#define LIST_STATES "{'listProfileInfo': {'tagList': '5A9F70'}}"
#define GET_RAT "{'getRAT': {}}"
#define ADD_EIM "{'addEim': %s}"
#define UPDATE_EIM(id, members) "{'updateEim': {'eimId': '" id "'" members "}}"
#define DELETE_EIM(id) "{'deleteEim': {'eimId': '" id "'}}"

/* Entries of a result, as patterns. */
#define ENTRY(name, code) "{'" name "': '" code "'}"
#define ENABLED(code) ENTRY("enableResult", code)
#define DISABLED(code) ENTRY("disableResult", code)
#define DELETED(code) ENTRY("deleteResult", code)
#define ADDED(code) "{'addEimResult': " ENTRY("addEimResultCode", code) "}"
#define ADDED_WITH_TOKEN "{'addEimResult': {'associationToken': {'not': {'absent': true}}}}"
#define RAT_LISTED "{'getRATResult': {'atLeast': 0}}"

enum pkg_flaw {
    PKG_SOUND,
    PKG_FLIPPED_BIT,
    PKG_NO_TOKEN_APPENDED,
    PKG_DER_SIGNATURE,
};

/* All that is left out is right: the main eIM, its next counter and its token, and a lone getRAT. */
struct pkg {
    struct signer *from;
    struct bytes commands; /* a whole EuiccPackage */
    struct der_int counter;
    struct der_int token;
    struct bytes transaction_id;
    bool other_eid;
    enum pkg_flaw flaw;
};

struct pkg_answer {
    struct bytes bytes;
    json_t *json;
    json_t *data; /* of any of the three kinds: the members, without the signature */
};

#define PKG_PSMOS(check, ...) pkg_list((check), "psmoList", __VA_ARGS__)
#define PKG_ECOS(check, ...) pkg_list((check), "ecoList", __VA_ARGS__)
PRINTF_LIKE(3, 4) struct bytes pkg_list(struct check *check, const char *kind, const char *commands, ...);

struct bytes pkg_sign(struct check *check, struct pkg pkg);
/* These leave a REFRESH waiting. */
struct pkg_answer pkg_load(struct check *check, struct bytes package);
struct pkg_answer pkg_send(struct check *check, struct pkg pkg);
/* Of a whole EuiccPackageResult. */
struct pkg_answer pkg_read(struct check *check, struct bytes result);

/* Returns the entries, without a processingTerminated that only follows a failure: cards differ in that. */
json_t *pkg_expect_result(struct check *check, struct pkg_answer answer);
void pkg_expect_error(struct check *check, struct pkg_answer answer, const char *code);
/* With that eIM's id, and with its token exactly if it has one. */
void pkg_expect_unsigned(struct check *check, struct pkg_answer answer, const struct signer *signer);
/* The key of the card's certificate under that CI; NULL for its first. */
struct certs_public_key pkg_card_key(struct check *check, const char *ci);
bool pkg_signature_holds(struct check *check, struct pkg_answer answer, const char *ci, int64_t token);
void pkg_expect_signature(struct check *check, struct pkg_answer answer, const struct signer *signer);
/* Sends a sound package of that eIM, and expects it to run. */
void pkg_expect_accepted(struct check *check, struct signer *signer);

/* The main eIM sends the commands, and any switch is completed. Returns the entries, which match `expected`.
 */
PRINTF_LIKE(3, 4) json_t *pkg_psmos(struct check *check, const char *expected, const char *commands, ...);
PRINTF_LIKE(3, 4) json_t *pkg_ecos(struct check *check, const char *expected, const char *commands, ...);
/* One PSMO that must succeed for the case to begin. */
PRINTF_LIKE(2, 3) void pkg_prepare(struct check *check, const char *command, ...);
