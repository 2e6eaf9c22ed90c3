/* Files built into the program; lab/meson.build lists them. */
#pragma once

#include "core/base/base.h"

extern const struct bytes embedded_scenario_schema;
extern const struct bytes embedded_demo;
extern const struct bytes embedded_trace_manual;
extern const struct bytes embedded_openapi;
/* lab/web/meson.build lists these. The script is diagram.js with the files that it needs. */
extern const struct bytes embedded_diagram_js;
extern const struct bytes embedded_diagram_css;
extern const struct bytes embedded_report_js;
extern const struct bytes embedded_report_css;
/* lab/console/meson.build lists these. */
extern const struct bytes embedded_console_html;
extern const struct bytes embedded_console_css;
extern const struct bytes embedded_console_js;
extern const struct bytes embedded_console_icon;
/* lab/check/eim/meson.build lists these. */
extern const struct bytes embedded_adapter_eimlab;
extern const struct bytes embedded_adapter_onomondo;
extern const struct bytes embedded_adapter_openiotrsp;
