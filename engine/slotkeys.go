package engine

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keys"
)

// SlotKeyHandlers returns the Command.Handler of CLUSTER COUNTKEYSINSLOT and of CLUSTER
// GETKEYSINSLOT. The server declares those commands, as it answers the rest of CLUSTER itself.
func SlotKeyHandlers() (count, list core.Handler) { return keys.CountInSlot, keys.ListInSlot }
