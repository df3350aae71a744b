package slot

import (
	"reflect"
	"testing"
)

// The values are those of Redis's CLUSTER KEYSLOT.
func TestOf(t *testing.T) {
	for key, want := range map[string]int{"": 0, "123456789": 0x31c3, "foo": 12182, "a": 15495, "{a}b{c}": 15495, "x{a}": 15495} {
		if got := Of([]byte(key)); got != want {
			t.Errorf("%q is in slot %d, want %d", key, got, want)
		}
	}
	for key, want := range map[string]string{"{}a": "{}a", "{}{a}": "{}{a}", "{a": "{a", "}a{": "}a{", "{{a}}": "{a"} {
		if got := hashed([]byte(key)); string(got) != want {
			t.Errorf("of %q, %q is hashed, want %q", key, got, want)
		}
	}
}

func TestEvenGivesEachSlotOneOwner(t *testing.T) {
	for shards := range 17 {
		m, next := Even(shards), 0
		for group := range shards + 1 {
			for _, r := range m.Ranges(group) {
				if r.First != next || m.Owner(r.First) != group || m.Owner(r.Last) != group || r.Len()-Count/max(shards, 1) > 1 {
					t.Fatalf("of %d shards, group %d has %v", shards, group, r)
				}
				next = r.Last + 1
			}
		}
		decoded, err := Decode(m.Encode())
		if next != Count || m.Shards() != shards || err != nil || !reflect.DeepEqual(decoded, m) {
			t.Errorf("%d shards cover %d slots, and decode to %v, %v", shards, next, decoded, err)
		}
	}
}

func TestDecodeRefusesAnIncompleteMap(t *testing.T) {
	whole := Even(3).Encode()
	for n := range len(whole) {
		if _, err := Decode(whole[:n]); err == nil {
			t.Errorf("the first %d bytes are accepted", n)
		}
	}
	if _, err := Decode(append(whole, whole...)); err == nil {
		t.Error("slots with two owners are accepted")
	}
}
