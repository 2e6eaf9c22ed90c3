/* The tables of cases, and the misbehaviours that several of them are made from. */
#pragma once

#include "lab/check/eim/relayed.h"

extern const struct check_case eim_order_cases[];
extern const struct check_case eim_package_cases[];
extern const struct check_case eim_result_cases[];
extern const struct check_case eim_download_cases[];
extern const struct check_case eim_binding_cases[];

#define BY_EIM(fault, layer, function, rest)                                                                 \
    "{'fault': '" fault "', 'by': 'eim', 'layer': '" layer "', 'function': '" function "', " rest "}"
/* The eIM changes its response to the IPA; or the IPA's request, before it reads it. */
#define EDITS_RESPONSE(function, rest) BY_EIM("edit-message", "esipa", function, "'part': 'response', " rest)
#define EDITS_REQUEST(function, rest) BY_EIM("edit-message", "esipa", function, "'part': 'request', " rest)
#define ONLY(fault) "[" fault "]"
#define SENDS_PACKAGE(edit) ONLY(EDITS_RESPONSE("GetEimPackage", edit ", 'sign': true"))
#define DROPS_RESULT(selectors)                                                                              \
    ONLY(BY_EIM("swallow-message", "esipa", "ProvideEimPackageResult",                                       \
                selectors "'answer': {'emptyResponse': {}}"))
#define WHEN_RESULT(alternative) "'when': {'eimPackageResult': {'" alternative "': {}}}, "
#define ANSWERS_ERROR(function, error, member)                                                               \
    ONLY(EDITS_RESPONSE(function,                                                                            \
                        "'when': {'" member "': '" error "'}, 'set': {'" member "': 'undefinedError'}"))
