package api

import (
	"fmt"
	"strings"
	"testing"
)

func TestARefusedSubscriptionLeavesTheModeAsItWas(t *testing.T) {
	c := startNode(t).dial()
	tooMany := "SUBSCRIBE"
	for i := range 1000 {
		tooMany += fmt.Sprint(" c", i)
	}
	c.send("CONFIG SET command-max-steps 10000").expect("+OK")
	c.send(tooMany, "GET k", "PING").expect("-ERR the command...", "nil", "+PONG")
	c.send("SUBSCRIBE a", tooMany, "GET k", "PING").
		expect(`["subscribe" "a" :1]`, "-ERR the command...", "-ERR Can't execute...", `["pong" ""]`)
	c.send(tooMany, "UNSUBSCRIBE a", "GET k").expect("-ERR the command...", `["unsubscribe" "a" :0]`, "nil")
	if info := string(c.send("CLIENT INFO").receive().Text); !strings.Contains(info, " sub=0 ") {
		t.Errorf("CLIENT INFO: %s", info)
	}
}
