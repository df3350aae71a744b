package client

import (
	"strings"
	"testing"
)

// The slots are those that CLUSTER KEYSLOT gives in Redis.
func TestSlotsAreThoseOfRedisCluster(t *testing.T) {
	for key, want := range map[string]int{"": 0, "123456789": 12739, "foo": 12182, "x{foo}{bar}": 12182, "foo{}{bar}": 8363, "foo{{bar}}": 4015} {
		if got := slotOf(key); got != want {
			t.Errorf("%q is in slot %d, want %d", key, got, want)
		}
	}
}

func TestANewKeyIsInTheSlotOfTheKeyThatItServes(t *testing.T) {
	for _, key := range []string{"", "services", "{app}:services", "a{b", "a}b", "}{", "a{}{b}", "\x00\xff"} {
		name := newKeyBeside(key, ":lease:")
		if slotOf(name) != slotOf(key) || !strings.HasPrefix(name, key+":lease:") || name == newKeyBeside(key, ":lease:") {
			t.Errorf("%q, of slot %d, got %q, of slot %d", key, slotOf(key), name, slotOf(name))
		}
	}
}
