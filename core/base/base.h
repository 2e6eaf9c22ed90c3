/* The public header of core/base. */
#pragma once

#include "core/base/applet.h"
#include "core/base/arena.h"
#include "core/base/buf.h"
#include "core/base/bytes.h"
#include "core/base/card_link.h"
#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/base/file.h"
#include "core/base/hook.h"
#include "core/base/map.h"
#include "core/base/mem.h"
#include "core/base/rng.h"
#include "core/base/store.h"
#include "core/base/text.h"
#include "core/base/trace.h"
