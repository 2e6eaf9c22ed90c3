/* The public header of smdp: the SM-DP+ and SM-DS of SGP.22. */
#pragma once

#include "smdp/draft.h"
#include "smdp/http_binding.h"
#include "smdp/order.h"
#include "smdp/server.h"
