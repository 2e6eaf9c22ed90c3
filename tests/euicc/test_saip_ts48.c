/* The GSMA's generic test profiles, against what pySim makes of them. */
#include <string.h>

#include "euicc/saip/installer.h"
#include "tests/euicc/saip.h"

#define SMALLEST "rsp/profiles/TS48v1A_SAIP2.1.der"

static void require_ok(const char *command, const char *path)
{
    if (strcmp(apdu(command), "9000") != 0)
        FAIL("%s: %s gives %s", path, command, apdu(command));
}

/* Returns the FCP's content. An ADF stands in the path under its temporary identifier. */
static const char *select_path(const json_t *profile, const char *path)
{
    const char *rest = path + strlen("3F00/");
    const char *ids = "";
    const json_t *applications = json_object_get(profile, "applications");
    for (size_t i = 0; i < json_array_size(applications); i++) {
        const json_t *application = json_array_get(applications, i);
        if (strncmp(rest, test_json_text(application, "temporary_fid"), 4) == 0) {
            require_ok(wrap("00A4040C", test_json_text(application, "aid")), path);
            ids = "7FFF";
        }
    }
    for (size_t at = strlen(ids) ? 5 : 0; at < strlen(rest); at += 5)
        ids = text("%s%.4s", ids, rest + at);
    return inside(exchange(wrap("00A40804", ids)), "62");
}

static const char *data_of(const char *command, const char *path)
{
    const char *response = apdu(command);
    const size_t len = strlen(response) - 4;
    if (strcmp(response + len, "9000") != 0)
        FAIL("%s: %s gives %s", path, command, response);
    return text("%.*s", (int)len, response);
}

static const char *read_whole(const char *fcp, const char *path)
{
    const struct bytes descriptor = hex(inside(fcp, "82"));
    const struct bytes size = hex(inside(fcp, "80"));
    const size_t len = (size_t)size.data[0] << 8 | size.data[1];
    const char *content = "";
    for (size_t record = 1; descriptor.len == 5 && record <= descriptor.data[4]; record++)
        content = text("%s%s", content, data_of(text("00B2%02zX04%02X", record, descriptor.data[3]), path));
    for (size_t at = 0; descriptor.len == 2 && at < len; at += 255)
        content =
            text("%s%s", content, data_of(text("00B0%04zX%02zX", at, len - at < 255 ? len - at : 255), path));
    return content;
}

/* From version 4 on, the profiles' own rule lets nobody read EF.SUME, nor in version 4 the file in DF.SAIP.
 */
static const char *content_of(const json_t *profile, const struct euicc_package_report *report,
                              const char *fcp, const char *path)
{
    const char version = test_json_text(profile, "file")[strlen("TS48v")];
    if (!(version >= '4' && strcmp(path, "3F00/7F10/6F54") == 0) &&
        !(version == '4' && strcmp(path, "3F00/7FD0/5FD0/4F01") == 0))
        return read_whole(fcp, path);
    assert_text(apdu("00B0000001"), "6982");
    return to_hex(file_at(report, path)->body);
}

static size_t check_files(const json_t *profile, const struct euicc_package_report *report,
                          const json_t *files)
{
    for (size_t i = 0; i < json_array_size(files); i++) {
        const json_t *file = json_array_get(files, i);
        const char *path = test_json_text(file, "path");
        const char *structure = test_json_text(file, "structure");
        const char *fcp = select_path(profile, path);
        const char *descriptor =
            strcmp(structure, "transparent") == 0
                ? "4121"
                : text("%s2100%02llX%02llX", strcmp(structure, "cyclic") == 0 ? "46" : "42",
                       json_integer_value(json_object_get(file, "record_length")),
                       json_integer_value(json_object_get(file, "records")));
        assert_string_equal(text("%s %s %s %s", path, inside(fcp, "82"), inside(fcp, "80"),
                                 content_of(profile, report, fcp, path)),
                            text("%s %s %04llX %s", path, descriptor,
                                 json_integer_value(json_object_get(file, "size")),
                                 test_json_text(file, "content")));
    }
    return json_array_size(files);
}

static void check_links(const json_t *profile, const struct euicc_package_report *report)
{
    const char *path = NULL;
    const json_t *target = NULL;
    size_t links = 0;
    for (size_t i = 0; i < report->file_count; i++)
        links += report->files[i].link != NULL;
    assert_int_equal(links, json_object_size(json_object_get(profile, "links")));
    json_object_foreach (json_object_get(profile, "links"), path, target) {
        const char *original = read_whole(select_path(profile, json_string_value(target)), path);
        assert_string_equal(read_whole(select_path(profile, path), path), original);
        assert_string_equal(file_at(report, path)->link, json_string_value(target));
    }
}

TEST(every_profile_installs_and_reads_back_after_a_restore)
{
    const json_t *profiles = json_object_get(test_data_json("rsp/profiles/expected.json"), "profiles");
    assert_int_equal(json_array_size(profiles), 6);
    for (size_t i = 0; i < json_array_size(profiles); i++) {
        const json_t *profile = json_array_get(profiles, i);
        const struct bytes package = test_data(text("rsp/profiles/%s", test_json_text(profile, "file")));
        const struct euicc_package_report report = euicc_examine_package(test_arena(), package, EUICC_MEMORY);
        assert_hex(report.response, "3007A0053003800100");
        assert_int_equal(report.file_count, json_integer_value(json_object_get(profile, "file_count")));
        assert_int_equal(report.note_count, 0);
        assert_string_equal(report.iccid.text, test_json_text(profile, "iccid"));
        assert_string_equal(report.imsi.text, test_json_text(profile, "imsi"));
        card_with(package);
        bench_restore();
        reset();
        require_ok("0020000A08 3535353535353535", "ADM1");
        assert_in_range(check_files(profile, &report, json_object_get(profile, "files")), 30, 60);
        assert_in_range(check_files(profile, &report, json_object_get(profile, "per_record_pattern_files")),
                        1, 60);
        check_links(profile, &report);
    }
}

TEST(f29_short_identifiers_and_rules_are_the_profiles)
{
    card_with(test_data(SMALLEST));
    assert_text(apdu("00A4080C047F106F54"), "9000");
    assert_text(apdu("00B0000002"), "6982");
    assert_text(exchange("00A404040CA0000000871002FF49FF0589"),
                "6228 82027821 840CA0000000871002FF49FF0589 8A0105 8B032F0601"
                "C60C 9001A0 830181 830101 83010A 9000");
    assert_text(apdu("00B0830004"), "80000002 9000");
    assert_text(apdu("00B09E0012"), "FFFFFFFFFFFFFFFFFFFFFFFF000000000001 9000");
}

TEST(the_package_may_be_cut_anywhere)
{
    const struct bytes package = test_data(SMALLEST);
    static const size_t steps[] = {1, 2, 7, 1007, 1020};
    const struct sgp32_store_metadata_request *metadata = DER_DECODE(
        sgp32_store_metadata_request, test_arena(), hex("BF2510 5A0A98001032547698103214 9100 9200"), NULL);
    const struct euicc_identity identity = {.capacity.memory = EUICC_MEMORY};
    struct nvm nvm = {0};
    for (size_t i = 0; i < ARRAY_LEN(steps); i++) {
        struct saip_installer *installer = saip_installer_new(EUICC_MEMORY);
        for (size_t at = 0; at < package.len; at += steps[i])
            REQUIRE(saip_installer_feed(installer, bytes_slice(package, at, steps[i])));
        REQUIRE(saip_installer_finish(installer));
        const struct saip_identities identities = saip_installer_identities(installer);
        assert_bytes(identities.iccid, metadata->iccid);
        assert_string_equal(imsi_text(identities.imsi).text, "001010123456063");
        assert_int_equal(identities.mnc_digits, 2);
        const struct nvm_profile *profile = saip_installer_commit(installer, &nvm, metadata);
        saip_installer_free(installer);
        /* The same files, with the same contents. */
        assert_ptr_equal(profile->files.image, nvm.profiles[0].files.image);
        assert_null(profile->files.written);
        assert_bytes(euicc_blob_bytes(profile->kept), euicc_blob_bytes(nvm.profiles[0].kept));
    }
    assert_int_equal(EUICC_MEMORY - euicc_free_memory(&identity, &nvm),
                     ARRAY_LEN(steps) * euicc_examine_package(test_arena(), package, EUICC_MEMORY).memory);
    nvm_free(&nvm);
}

/* Whether it installs. If not, the card is as it was; if so, its state can be restored. */
static bool try_package(struct bytes package)
{
    const struct euicc_config config = bench_config();
    const struct bytes before = bench_state();
    struct bytes exact = bytes_clone(package);
    struct error error;
    const bool ok = euicc_add_profile(bench.card, &(struct euicc_profile){.package = exact}, &error);
    bytes_free(&exact);
    if (ok) {
        bench_restore();
        bench_blank(&config);
    } else {
        assert_contains(error.text, "offset ");
        assert_bytes(bench_state(), before);
    }
    return ok;
}

TEST(a_truncated_or_mutated_package_leaves_nothing_behind)
{
    const struct bytes package = test_data("rsp/profiles/TS48v7_SAIP2.3_BERTLV_SUCI.der");
    const struct euicc_package_report report = euicc_examine_package(test_arena(), package, EUICC_MEMORY);
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    for (size_t i = 0; i < report.element_count; i++)
        for (size_t into = 0; into < 9; into += 4)
            assert_false(try_package(bytes_slice(package, 0, report.elements[i].offset + into)));
    uint8_t *changed = arena_dup(test_arena(), package.data, package.len);
    size_t refused = 0;
    size_t tried = 0;
    for (size_t at = 0; at < package.len; at += 61, tried++) {
        changed[at] ^= (uint8_t)(1U << tried % 8);
        refused += !try_package((struct bytes){changed, package.len});
        changed[at] = package.data[at];
    }
    /* A change to a file's content is no fault. */
    assert_in_range(refused, tried / 4, tried - 1);
}

RUN_TESTS(CARD_TEST(every_profile_installs_and_reads_back_after_a_restore),
          CARD_TEST(f29_short_identifiers_and_rules_are_the_profiles),
          CARD_TEST(the_package_may_be_cut_anywhere),
          CARD_TEST(a_truncated_or_mutated_package_leaves_nothing_behind))
