/* What the eIM reads before a download, and what it does for an IPA that leaves work to it. */
#include <string.h>

#include "tests/eim/relay_rig.h"

#define HANDLES_DATA "A80480020560" /* bits 1 and 2 */
#define MINIMIZES "A80480020244"    /* bits 1 and 5 */

static void give(struct rig *rig, const char *tags, const char *members, const char *capabilities)
{
    const char *request = rig_poll(rig);
    assert_string_equal(inside(inside(request, 0xBF52), 0x5C), tags);
    rig_provide(rig, ipa_data(request, members, capabilities));
}

RIG_TEST(capabilities_are_read_once_before_the_first_trigger_and_again_from_another_device)
{
    rig->capabilities = NULL;
    for (int i = 0; i < 2; i++) {
        const uint64_t id = rig_queue(rig, RECORDED_ORDER);
        if (i == 0)
            give(rig, "BF20BF22A8A9", "", HANDLES_DATA);
        assert_string_equal(rig_poll(rig), "BF54038201E1");
        rig_cancel(rig, id);
    }
    const char *survey = inside(rig_call(rig, POLL_WITH_CAUSE("06")), 0xBF4F);
    rig_provide(rig, rig_load(rig, survey, A_ENABLED_ENTRY));
    rig_queue(rig, RECORDED_ORDER);
    give(rig, "BF20BF22A8A9", "", RIG_CAPABILITIES);
    inside(inside(rig_poll(rig), 0xBF54), 0xA0);
    assert_traced("download-data-requested: the IPA's capabilities are not known");
}

RIG_TEST(an_ipa_that_refuses_or_ignores_the_question_gets_its_trigger)
{
    rig->capabilities = NULL;
    const uint64_t id = rig_queue(rig, RECORDED_ORDER);
    for (int i = 0; i < 3; i++)
        inside(rig_poll(rig), 0xBF52);
    inside(rig_poll(rig), 0xBF54);
    rig_cancel(rig, id);
    rig_queue(rig, RECORDED_ORDER);
    const char *echo = wrap(0x80, inside(inside(rig_poll(rig), 0xBF52), 0x83));
    rig_provide(rig, wrap(0xBF52, wrap(0xA1, TEXT("%s020101", echo))));
    inside(rig_poll(rig), 0xBF54);
}

RECORDED_TEST(an_address_that_the_ipa_will_leave_out_is_read_for_each_download)
{
    static const struct {
        const char *order, *tags;
        uint32_t tag;
        const char *host;
    } cases[] = {
        {"{" TRIGGER("{'contactDefaultSmdp': null}") "}", "81BF20BF22A8A9", 0x81, SMDP},
        {"{" TRIGGER("{'contactDefaultSmdp': null}") "}", "81BF20BF22A8A9", 0x81, "other.test"},
        {"{" TRIGGER("{'contactSmds': {}}") "}", "BF20BF2283A8A9", 0x83, SMDS},
    };
    rig->capabilities = NULL;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const uint64_t id = rig_queue(rig, cases[i].order);
        give(rig, cases[i].tags, wrap(cases[i].tag, hex_of(bytes_of_text(cases[i].host))), HANDLES_DATA);
        relay_restart(rig);
        inside(rig_poll(rig), 0xBF54);
        relay_call(rig, initiate_request(NULL, "E1"));
        assert_int_equal(site.post_count, i + 1);
        assert_string_equal(test_json_text(site.posts[i].body, "smdpAddress"), cases[i].host);
        if (i == 0)
            rig_cancel(rig, id);
    }
}

/* Returns the authenticateServerResponse that the server got. */
static const char *authenticate_compactly(struct rig *rig, const char *info2)
{
    const char *ok =
        inside(inside(recorded_member(AUTHENTICATE, "request", "authenticateServerResponse"), 0xBF38), 0xA0);
    const char *signed1 = inside(ok, 0x30);
    const char *own = inside(signed1, 0xBF22);
    const char *shortened =
        TEXT("%s%s", wrap(0x84, inside(own, 0x84)), wrap(0xA2, wrap(0xA0, inside(signed1, 0xA0))));
    const char *compact = wrap(0xA2, TEXT("%s%s", wrap(0xA0, shortened), wrap(0x5F37, inside(ok, 0x5F37))));
    give(rig, "BF20BF22A8A9", wrap(0xBF22, TEXT("%s%s", info2, own + strlen(info2))), MINIMIZES);
    inside(rig_poll(rig), 0xBF54);
    relay_call(rig, ipa_request(INITIATE));
    relay_call(rig, wrap(0xBF3B, TEXT("%s%s", transaction_tlv(), wrap(0xBF38, compact))));
    return test_json_text(site.posts[site.post_count - 1].body, "authenticateServerResponse");
}

RECORDED_TEST(a_changed_euicc_info2_costs_one_download_and_is_then_read_again)
{
    const char *original = base64_of(recorded_member(AUTHENTICATE, "request", "authenticateServerResponse"));
    rig->capabilities = NULL;
    const uint64_t id = rig_queue(rig, RECORDED_ORDER);
    reply_failure(rig, AUTHENTICATE, "8.1", "6.1");
    assert_string_not_equal(authenticate_compactly(rig, "8103090909"), original);
    assert_failed(id, "8.1/6.1");
    site.replies[AUTHENTICATE] = (struct scripted_reply){0};
    rig_queue(rig, RECORDED_ORDER);
    assert_string_equal(authenticate_compactly(rig, ""), original);
    assert_state(id + 1, "delivered");
}

RUN_TESTS(RELAYING(capabilities_are_read_once_before_the_first_trigger_and_again_from_another_device),
          RELAYING(an_ipa_that_refuses_or_ignores_the_question_gets_its_trigger),
          RELAYING(an_address_that_the_ipa_will_leave_out_is_read_for_each_download),
          RELAYING(a_changed_euicc_info2_costs_one_download_and_is_then_read_again))
