#include "lab/report/junit.h"

static void add_escaped(struct buf *out, const char *text)
{
    static const struct text_name entities[] = {
        {'&', "&amp;"}, {'<', "&lt;"}, {'>', "&gt;"}, {'"', "&quot;"}, {0, NULL},
    };
    for (; *text; text++) {
        const char *entity = text_name_of(entities, *text);
        if (entity)
            buf_add_text(out, entity);
        else
            buf_add_u8(out, (uint8_t)*text);
    }
}

static void add_attribute(struct buf *out, const char *name, const char *value)
{
    buf_printf(out, " %s=\"", name);
    add_escaped(out, value);
    buf_add_u8(out, '"');
}

static void add_case(struct buf *out, const struct junit_case *test)
{
    buf_add_text(out, "    <testcase");
    add_attribute(out, "name", test->name);
    add_attribute(out, "classname", test->group);
    if (test->file)
        add_attribute(out, "file", test->file);
    buf_printf(out, " time=\"%.3f\">\n", test->seconds);
    if (test->failure) {
        buf_add_text(out, "      <failure");
        add_attribute(out, "message", test->failure);
        buf_add_u8(out, '>');
        add_escaped(out, test->details ? test->details : "");
        buf_add_text(out, "</failure>\n");
    }
    if (test->skipped) {
        buf_add_text(out, "      <skipped");
        add_attribute(out, "message", test->skipped);
        buf_add_text(out, "/>\n");
    }
    if (test->output && *test->output) {
        buf_add_text(out, "      <system-out>");
        add_escaped(out, test->output);
        buf_add_text(out, "</system-out>\n");
    }
    buf_add_text(out, "    </testcase>\n");
}

void junit_write(struct buf *out, const struct junit_case *cases, size_t count)
{
    double seconds = 0;
    size_t failures = 0;
    size_t skipped = 0;
    for (size_t i = 0; i < count; i++) {
        seconds += cases[i].seconds;
        failures += cases[i].failure != NULL;
        skipped += cases[i].skipped != NULL;
    }
    struct buf totals = {0};
    buf_printf(&totals, "name=\"eimlab\" tests=\"%zu\" failures=\"%zu\" errors=\"0\" time=\"%.3f\"", count,
               failures, seconds);
    buf_add_text(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    buf_printf(out, "<testsuites %s>\n", buf_text(&totals));
    buf_printf(out, "  <testsuite %s skipped=\"%zu\">\n", buf_text(&totals), skipped);
    for (size_t i = 0; i < count; i++)
        add_case(out, &cases[i]);
    buf_add_text(out, "  </testsuite>\n</testsuites>\n");
    buf_free(&totals);
}
