/* The public header of core/wire. */
#pragma once

#include "core/wire/identifier.h"
#include "core/wire/tlv.h"
