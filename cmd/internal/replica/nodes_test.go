package replica

import (
	"fmt"
	"strings"
	"testing"
)

const threeMasters = `a 10.0.0.1:7000@17000,one.example,shard-id=x myself,master - 0 0 1 connected 0-99 200 
b ::1:7001@17001 master - 0 0 2 connected 100-199 201-9999
r 10.0.0.4:7003@17003,,tls-port=0 slave a 0 0 1 connected
c 10.0.0.3:7002 master - 0 0 3 connected 10000-16383
`

func TestWhatANodeSaysOfItsCluster(t *testing.T) {
	found, err := parseNodes(threeMasters)
	if err != nil || found.checkCoverage() != nil || found.self.hostname != "one.example" || found.owner(201).addr() != "[::1]:7001" {
		t.Fatal(found, err)
	}
	m := &Master{Source: Source{Addr: "10.0.0.1:7000"}, id: "a", epoch: "1", found: found}
	for _, c := range []struct{ old, new, want string }{
		{"slave a", "slave b", "<nil>, <nil>, ;"},
		{"0-99 200", "0-99", "slots 200 to 200 have no master, 10.0.0.1:7000 says that slot 200 has no master"},
		{"-16383", "-16000", "slots 16001 to 16383 have no master, 10.0.0.1:7000 says that slot 16001 has no master"},
		{"0-99 200", "0-100 200", "slot 100 has two masters"},
		{"0-99 200", "0-99 200 [7->-b]", "slot 7 is being moved"},
		{"0-99 200", "0-99 200 [101-<-b]", "slot 101 is being moved"},
		{"c 10.0.0.3", "d 10.0.0.5", "slot 10000 is at 10.0.0.5:7002 instead of 10.0.0.3:7002"},
		{"0 0 1 connected 0-99", "0 0 4 connected 0-99", "a new configuration epoch"},
		{"a 10.0.0.1", "z 10.0.0.1", "another node answers"},
		{"-16383", "-16384", "a bad slot"},
		{"0-99", "-5", "a bad slot"},
		{"10.0.0.3:7002", "nowhere", "no address"},
		{"slave a 0 0 1", "slave", "too short"},
		{"myself,", "", "does not list the node itself"},
	} {
		own, err := parseNodes(strings.Replace(threeMasters, c.old, c.new, 1))
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%v, %v, %s;", err, own.checkCoverage(), m.difference(own))
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("with %q for %q: %s, want %s", c.new, c.old, got, c.want)
		}
	}
}
