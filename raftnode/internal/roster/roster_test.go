package roster

import (
	"strings"
	"testing"

	"github.com/hashicorp/raft"
)

func TestOnlyVotersMakeAMajority(t *testing.T) {
	members := []raft.Server{{ID: "a"}, {ID: "b"}, {ID: "c"}, {ID: "d"}, {ID: "x", Suffrage: raft.Nonvoter}}
	for counted, want := range map[string]bool{"": false, "ab": false, "abx": false, "abc": true} {
		if got := Majority(members, func(id string) bool { return strings.Contains(counted, id) }); got != want {
			t.Errorf("%q: got %v", counted, got)
		}
	}
	if others := VotersBut(members, "a"); len(others) != 3 || Index(others, "b") != 0 || Index(members, "a") != 0 {
		t.Errorf("%v without a is %v", members, others)
	}
}

func TestAnIDHoldsANameAndAnOrigin(t *testing.T) {
	const id = "n1/00000000000000ff"
	if NameOf(id) != "n1" || OriginOf(id) != 255 || CheckName(id) == nil {
		t.Errorf("%s has the name %s and the origin %d", id, NameOf(id), OriginOf(id))
	}
}
