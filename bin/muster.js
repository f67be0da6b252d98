#!/usr/bin/env node
require("../dist/src/cli/muster.js");
