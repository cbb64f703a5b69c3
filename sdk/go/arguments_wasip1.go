package reprise

import _ "reprise/internal/arguments" // fills in os.Args
