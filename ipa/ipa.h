/* The public header of ipa. */
#pragma once

#include "ipa/ipae/ipae.h"
