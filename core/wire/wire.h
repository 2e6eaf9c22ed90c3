/* The public header of core/wire. */
#pragma once

#include "core/wire/activation_code.h"
#include "core/wire/apdu.h"
#include "core/wire/atr.h"
#include "core/wire/connectivity.h"
#include "core/wire/der.h"
#include "core/wire/der_show.h"
#include "core/wire/der_types.h"
#include "core/wire/es9.h"
#include "core/wire/identifier.h"
#include "core/wire/saip_build.h"
#include "core/wire/saip_personalise.h"
#include "core/wire/signed_data.h"
#include "core/wire/tlv.h"
#include "core/wire/toolkit.h"
#include "core/wire/toolkit_profile.h"
#include "core/wire/toolkit_values.h"
