package engine

import "github.com/redoubt-kv/redoubt/engine/internal/configs"

type (
	// ConfigHistory is the changes of a config store, for a node that follows its own replica.
	ConfigHistory = configs.History
	// ConfigChange is one of them.
	ConfigChange = configs.Change
)

// ConfigHistoryAfter returns the history of the config store at key if it has every change
// after the revision seen, and otherwise an error reply. A missing store has none after 0.
func ConfigHistoryAfter(s *State, db int, key []byte, seen uint64) (ConfigHistory, error) {
	return configs.HistoryAfter(s, db, key, seen)
}

// ParseConfigSubscription reads the arguments of CFG.SUBSCRIBE.
func ParseConfigSubscription(args [][]byte) (after uint64, prefix string, err error) {
	return configs.ParseSubscription(args)
}

// ConfigSubscriptionPrefix is the Command.Path of CFG.SUBSCRIBE.
func ConfigSubscriptionPrefix(args [][]byte) []byte { return configs.WatchedPrefix(args) }
