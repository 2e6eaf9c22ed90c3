#include "lab/check/selection.h"

#include <string.h>
#include <strings.h>

#define SEPARATORS ", \t\r"

enum {
    KNOWN_FILE_LIMIT = 1 << 20,
    LONGEST_QUOTE = 40,
};

const struct check_suite *const check_suites[] = {&check_euicc_suite, &check_ipa_suite, &check_eim_suite,
                                                  NULL};

/* Every case of every suite, with what the options say of it. */
struct catalogue {
    struct entry {
        struct check_choice choice;
        bool named;
        bool excepted;
    } * entries;
    size_t count;
};

/* Only counts them if there is no room. */
static size_t list_cases(struct entry *entries)
{
    size_t count = 0;
    for (const struct check_suite *const *suite = check_suites; *suite; suite++)
        for (const struct check_case *const *table = (*suite)->tables; *table; table++)
            for (const struct check_case *test = *table; test->id; test++, count++)
                if (entries)
                    entries[count].choice = (struct check_choice){*suite, test, false};
    return count;
}

static bool find_case(const struct catalogue *all, const char *id, size_t len, size_t *index,
                      struct error *error)
{
    for (*index = 0; *index < all->count; ++*index) {
        const char *known = all->entries[*index].choice.test->id;
        if (strlen(known) == len && strncasecmp(known, id, len) == 0)
            return true;
    }
    return error_set(error, "there is no case \"%.*s\"; ids look like U011, and --list shows them",
                     (int)(len < LONGEST_QUOTE ? len : LONGEST_QUOTE), id);
}

/* "U011" or "U011-U020". */
static bool find_range(const struct catalogue *all, const char *text, size_t len, size_t *first, size_t *last,
                       struct error *error)
{
    const char *dash = memchr(text, '-', len);
    const size_t first_len = dash ? (size_t)(dash - text) : len;
    if (!find_case(all, text, first_len, first, error))
        return false;
    *last = *first;
    if (dash && !find_case(all, dash + 1, len - first_len - 1, last, error))
        return false;
    return *first <= *last || error_set(error, "the range %.*s runs backwards", (int)len, text);
}

static bool mark(const struct catalogue *all, const struct cli_arguments *arguments, const char *option,
                 struct error *error)
{
    const bool except = strcmp(option, "--except") == 0;
    for (size_t i = 0; i < cli_count(arguments, option); i++) {
        const char *at = cli_value_at(arguments, option, i);
        do {
            const size_t len = strcspn(at, SEPARATORS);
            size_t first = 0;
            size_t last = 0;
            if (!find_range(all, at, len, &first, &last, error))
                return error_wrap(error, "%s", option);
            for (; first <= last; first++)
                *(except ? &all->entries[first].excepted : &all->entries[first].named) = true;
            at += len + strspn(at + len, SEPARATORS);
        } while (*at);
    }
    return true;
}

/* A line starts with an id or a range; the rest of it is for people. */
static bool read_known(const struct catalogue *all, const char *path, struct error *error)
{
    struct buf text = {0};
    bool ok = file_read_text(path, KNOWN_FILE_LIMIT, &text, error);
    const char *at = buf_text(&text);
    for (size_t line = 1; ok && *at; line++) {
        at += strspn(at, " \t\r");
        const size_t len = strcspn(at, " \t\r\n#:");
        size_t first = 1;
        size_t last = 0;
        if (len && !find_range(all, at, len, &first, &last, error))
            ok = error_wrap(error, "%s:%zu", file_label(path), line);
        for (; ok && first <= last; first++)
            all->entries[first].choice.known = true;
        at += strcspn(at, "\n");
        at += *at != '\0';
    }
    buf_free(&text);
    return ok;
}

static bool is_wanted_suite(const struct cli_arguments *arguments, const struct check_suite *suite)
{
    for (size_t i = 0; i < cli_count(arguments, NULL); i++)
        if (strcasecmp(cli_value_at(arguments, NULL, i), suite->name) == 0)
            return true;
    return cli_count(arguments, NULL) == 0;
}

static bool check_operands(const struct cli_arguments *arguments, struct error *error)
{
    for (size_t i = 0; i < cli_count(arguments, NULL); i++) {
        const char *name = cli_value_at(arguments, NULL, i);
        const struct check_suite *const *suite = check_suites;
        while (*suite && strcasecmp(name, (*suite)->name) != 0)
            suite++;
        if (!*suite)
            return error_set(error, "there is no suite \"%s\"; choose euicc, ipa or eim", name);
    }
    return true;
}

bool check_select(const struct cli_arguments *arguments, struct check_selection *selection,
                  struct error *error)
{
    struct catalogue all = {.count = list_cases(NULL)};
    all.entries = ARENA_ARRAY(arguments->arena, struct entry, all.count);
    (void)list_cases(all.entries);
    const char *known = cli_value(arguments, "--known-failures");
    const char *words = cli_value(arguments, "--match");
    if (!check_operands(arguments, error) || !mark(&all, arguments, "--case", error) ||
        !mark(&all, arguments, "--except", error) || (known && !read_known(&all, known, error)))
        return false;
    *selection = (struct check_selection){ARENA_ARRAY(arguments->arena, struct check_choice, all.count), 0};
    for (const struct entry *entry = all.entries; entry < all.entries + all.count; entry++) {
        const struct check_case *test = entry->choice.test;
        if (is_wanted_suite(arguments, entry->choice.suite) && !entry->excepted &&
            (entry->named || !cli_count(arguments, "--case")) &&
            (!words || strcasestr(test->title, words) || strcasestr(test->requirement, words)))
            selection->choices[selection->count++] = entry->choice;
    }
    return selection->count || error_set(error, "no case is left by these filters");
}
