#!/usr/bin/env node
import "../vlmc/main.ts";
