// The browser tests, in one process so that they share a browser and its daemons.

import "./access.js";
import "./connect.js";
import "./lists.js";
import "./repair.js";
import "./tasks.js";
import "./values.js";
