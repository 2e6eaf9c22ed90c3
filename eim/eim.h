/* The public header of eim: the eUICC IoT remote Manager of SGP.32. */
#pragma once

#include "eim/coap_binding.h"
#include "eim/http_binding.h"
#include "eim/injection.h"
#include "eim/manager.h"
#include "eim/order.h"
#include "eim/relay.h"
