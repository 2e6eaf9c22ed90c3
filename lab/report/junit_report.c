/* JUnit XML, in the form that Jenkins, GitLab and GitHub read. */
#include "lab/report/outcome.h"

/* An outcome's text holds no control character but the newline, so markup is all that is left. */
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

static void add_failure(struct buf *out, const struct outcome *outcome)
{
    const struct outcome_failure *failure = outcome->failure;
    struct buf text = {0};
    buf_printf(&text, "step %zu: %s", failure->step, failure->what);
    if (failure->expected)
        buf_printf(&text, ": expected %s, actual %s", failure->expected, failure->actual);
    buf_add_text(out, "      <failure");
    add_attribute(out, "message", buf_text(&text));
    buf_add_u8(out, '>');
    buf_clear(&text);
    report_add_failure(&text, outcome);
    add_escaped(out, buf_text(&text));
    buf_add_text(out, "</failure>\n");
    buf_free(&text);
}

static void add_case(struct buf *out, const struct outcome *outcome)
{
    buf_add_text(out, "    <testcase");
    struct buf name = {0};
    buf_add_text(&name, outcome->name);
    if (outcome->variant)
        buf_printf(&name, " [%s]", outcome->variant);
    add_attribute(out, "name", buf_text(&name));
    buf_free(&name);
    add_attribute(out, "classname", outcome->file);
    add_attribute(out, "file", outcome->file);
    buf_printf(out, " time=\"%.3f\">\n", outcome->seconds);
    if (outcome->failure)
        add_failure(out, outcome);
    if (json_array_size(outcome->findings)) {
        struct buf text = {0};
        report_add_findings(&text, outcome);
        buf_add_text(out, "      <system-out>");
        add_escaped(out, buf_text(&text));
        buf_add_text(out, "</system-out>\n");
        buf_free(&text);
    }
    buf_add_text(out, "    </testcase>\n");
}

void report_add_junit(struct buf *out, const struct outcome *outcomes, size_t count)
{
    double seconds = 0;
    for (size_t i = 0; i < count; i++)
        seconds += outcomes[i].seconds;
    struct buf totals = {0};
    buf_printf(&totals, "name=\"eimlab\" tests=\"%zu\" failures=\"%zu\" errors=\"0\" time=\"%.3f\"", count,
               report_count_failures(outcomes, count), seconds);
    buf_add_text(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    buf_printf(out, "<testsuites %s>\n", buf_text(&totals));
    buf_printf(out, "  <testsuite %s skipped=\"0\">\n", buf_text(&totals));
    for (size_t i = 0; i < count; i++)
        add_case(out, &outcomes[i]);
    buf_add_text(out, "  </testsuite>\n</testsuites>\n");
    buf_free(&totals);
}
