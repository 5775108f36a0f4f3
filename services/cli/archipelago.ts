#!/usr/bin/env node
import "../launch/main.ts";
