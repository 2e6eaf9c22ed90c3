/* A card for the IPA's tests, which knows bytes only, and a record of the trace. Everything lives in the test
 * arena. Bytes are written as hex, where TAG{...} stands for a TLV with its length and 'text' for text. */
#pragma once

#include "tests/support/support.h"

#define EID "89049032123451234512345678901234"
#define EIM_ID "80{'eim.example.test'}"
#define SIGNATURE "5F37{0102030405060708}"
#define POLL "BF4F{5A{" EID "}}"
#define POLL_WITH(rest) "BF4F{5A{" EID "}" rest "}"
#define RPLMN "820300F110"
#define GET_PROFILES "BF2D{5C{5A 9F70 9F7B 9F26}}"
#define NO_PACKAGE "BF4F03020101"
#define EMPTY_RESPONSE "BF50023000"
#define PROVIDE(result) "BF50{5A{" EID "}" result "}"
/* An enable, with eimTransactionId AABB. */
#define PACKAGE "BF51{30{" EIM_ID "5A{" EID "}810101 8202AABB A0{A3{5A{98881111111111111192}}}}" SIGNATURE "}"
#define ECO_PACKAGE "BF51{30{" EIM_ID "5A{" EID "}810101 A1{AA{" EIM_ID "}}}" SIGNATURE "}"
#define RESULT(number) "BF51{A0{30{" EIM_ID "810101 83{" number "}30{830100}}" SIGNATURE "}}"
#define NOTIFICATION_TO(receiver, number)                                                                    \
    "30{BF2F{80{" number "}81020640 0C{'" receiver "'}}" SIGNATURE "30{020101}30{020102}}"
#define NOTIFICATION(number) NOTIFICATION_TO("dp.test", number)

struct bytes ber(const char *notation);
#define assert_ber(actual, expected) assert_bytes(actual, ber(expected))

enum {
    CARD_CAPACITY = 80
};

struct scripted_card {
    const char *eims; /* the items of eimConfigurationDataList */
    struct stored {
        struct bytes number; /* the INTEGER's content */
        struct bytes item;
    } stored[CARD_CAPACITY];
    size_t stored_count;
    struct scripted_answer {
        struct bytes request, response;
        uint16_t sw;
    } answers[CARD_CAPACITY];
    size_t answer_count;
    /* Optional: runs for each LoadEuiccPackage. */
    void (*on_package)(struct scripted_card *card);
    /* Optional: runs before any request is answered. */
    void (*on_request)(struct scripted_card *card, struct bytes request);
    const char *eims_after_package;
    bool refresh_pending;

    struct bytes requests[4096];
    size_t request_count;
};

/* It knows its EID and eIMs, and lists and removes what it stores. To anything else it answers 6A88. */
struct scripted_card *card_new(const char *eims);
/* A result or a notification. */
void card_store(struct scripted_card *card, const char *number, const char *item);
/* The latest answer to a request takes the place of all else. */
void card_answer(struct scripted_card *card, const char *request, const char *response, uint16_t sw);
/* The numbers that it holds, as "01 02". */
const char *card_numbers(const struct scripted_card *card);
/* How many requests started like this. */
size_t card_count(const struct scripted_card *card, const char *prefix);
struct applet_host card_host(struct scripted_card *card);

struct record {
    struct trace trace;
    struct trace_reader reader;
    struct trace_event *events;
    size_t count;
};

struct record *record_new(const struct clock *clock);
size_t record_count(const struct record *record, const char *name);
/* The last event with that name, which must be there. */
const struct trace_event *record_last(const struct record *record, const char *name);
/* The names of the events of these layers, with a space between them. */
const char *record_names(const struct record *record, uint32_t layers);
