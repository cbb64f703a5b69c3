// What tests/suite/native/typescript runs.

import "./steps/packages.ts";
import "./steps/trouble.ts";
import "./workflows.ts";
