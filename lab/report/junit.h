/* JUnit XML, in the form that Jenkins, GitLab and GitHub read. */
#pragma once

#include "core/base/base.h"

/* Its texts hold no control character but the newline. All but the first two may be NULL. */
struct junit_case {
    const char *name;
    const char *group;
    const char *file;
    double seconds;
    const char *failure; /* one line */
    const char *details; /* of that */
    const char *skipped; /* why */
    const char *output;
};

void junit_write(struct buf *out, const struct junit_case *cases, size_t count);
