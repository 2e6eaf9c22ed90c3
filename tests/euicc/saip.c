#include "tests/euicc/saip.h"

#include <string.h>

enum {
    RULE_LEN = 40
};

const char *saip_header(const char *services, const char *templates, const char *rest)
{
    return wrap("A0", text("800102 810103 830A8999900000000000014F %s %s %s", wrap("A5", services),
                           wrap("A6", templates), rest));
}

static const char *element(const char *tag, const char *flag, const char *members)
{
    static int64_t made;
    return wrap(tag,
                text("%s%s", wrap("A0", text("%s%s", flag, number("81", 1000 + made++ % 30000))), members));
}

const char *mandated(const char *tag, const char *members)
{
    return element(tag, "8000", members);
}

const char *not_mandated(const char *tag, const char *members)
{
    return element(tag, "", members);
}

const char *member(const char *tag, const char *fcp, const char *fills)
{
    return wrap(tag, text("%s%s", fcp ? wrap("A1", fcp) : "", fills));
}

const char *generic(const char *commands)
{
    return mandated("A1", wrap("A1", wrap("30", commands)));
}

const char *create(const char *fcp)
{
    return wrap("62", fcp);
}

const char *rule(const char *bytes)
{
    return text("%s%s", bytes, repeat("FF", RULE_LEN - hex(bytes).len));
}

const char *saip_start(const char *rules)
{
    return text(
        "%s%s", saip_header("", "", ""),
        mandated("B0",
                 text(TEMPLATE("01") "A200 A40C830A" RAW_A "%s%s", member("A5", "820442210001 800101", ""),
                      member("A6", "820442210028 80020230 A508C1068001019000FF", wrap("83", rules)))));
}

const char *saip_usim(const char *adf)
{
    return mandated("B3", text(TEMPLATE("04") "%s A30B8309080910100000000010 %s A800 AD00 AE00 B200 B600",
                               member("A2", text("83027FF0 8408" ADF_AID "%s", adf), ""),
                               member("A4", "C7022F06", "")));
}

const char *saip_aka(const char *more)
{
    return mandated("A4", text("A12C A12A 800101 810101 8210" KEY16 "8310" KEY16 "%s", more));
}

const char *pin_codes(const char *configurations)
{
    return mandated("A2", wrap("A1", wrap("A0", configurations)));
}

struct euicc_package_report examine(const char *package)
{
    return euicc_examine_package(test_arena(), hex(package), EUICC_MEMORY);
}

struct euicc_package_report installed(const char *elements)
{
    const struct euicc_package_report report = examine(text("%s%s" END, saip_start(""), elements));
    assert_string_equal(report.message, "");
    return report;
}

const struct euicc_package_file *file_at(const struct euicc_package_report *report, const char *path)
{
    for (size_t i = 0; i < report->file_count; i++)
        if (strcmp(report->files[i].path, path) == 0)
            return &report->files[i];
    FAIL("there is no file %s", path);
}

void card_with(struct bytes package)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    bench_add_profile((struct euicc_profile){.package = package, .enabled = true});
    reset();
}
