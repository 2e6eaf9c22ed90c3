#include "lab/cli/html_option.h"

#include <stdlib.h>

#include "lab/cli/output.h"

struct html_report *cli_html_open(const struct cli_arguments *arguments)
{
    if (!cli_count(arguments, "--html"))
        return NULL;
    struct html_report *report = ARENA_NEW(arguments->arena, struct html_report);
    const char *token = cli_value(arguments, "--token");
    html_report_init(report, arguments->command->name, token ? token : getenv("EIMLAB_TOKEN"));
    return report;
}

bool cli_html_close(const struct cli_arguments *arguments, struct html_report *report, bool complete)
{
    if (!report)
        return true;
    struct buf text = {0};
    if (complete)
        html_report_write(&text, report);
    const bool written = !complete || cli_write_report(arguments, "--html", &text);
    buf_free(&text);
    html_report_free(report);
    return written;
}
