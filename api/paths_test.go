package api

import "testing"

func TestEveryConfigCommandOnPathsSaysWhich(t *testing.T) {
	for _, cmd := range startNode(t).hub.Table.All {
		if cmd.Group == "config" && len(cmd.Keys) > 0 && cmd.Path == nil && cmd.Name != "cfg.retain" {
			t.Errorf("%s has no Path, so path rules cannot allow it", cmd.FullName)
		}
	}
}

func TestSubscriptionsStayWithinTheirUsersPaths(t *testing.T) {
	n := startNode(t)
	admin, c := n.dial(), n.dial()
	admin.send("ACL SETUSER ann on nopass +@config %R^app^web/").expect("+OK")
	c.send("HELLO 3 AUTH ann any", "CFG.SUBSCRIBE app 0", "CFG.SUBSCRIBE app 0 PREFIX web").expect("map...", "-NOPERM ...", "-NOPERM ...")
	c.send("CFG.SUBSCRIBE app 0 PREFIX web/ PREFIX db/").expect("-ERR syntax error")
	c.send("CFG.SUBSCRIBE app 0 PREFIX web/").expectNews(`["cfg.subscribe" "app" :1]`)
	c.send("CFG.SUBSCRIBE app 0 PREFIX web/public/").expectNews(`["cfg.subscribe" "app" :2]`)
	admin.send("ACL SETUSER ann resetkeys %R^app^web/public/").expect("+OK")
	admin.set("app", "web/secret", "s")
	c.expectNews(`push["cfg.ended" "app" :1 "NOPERM ...`)
	c.expectNews(`push["cfg.changes" "app" :2 :%d ...`, admin.set("app", "web/public/a", "v"))
}

func TestARefusedPathIsInTheACLLog(t *testing.T) {
	n := startNode(t)
	admin := n.dial().send("ACL SETUSER ann on nopass +@all ^app^web/ ~r").expect("+OK")
	n.dial().send("AUTH ann any", "ONCE r 1000 CFG.SET app db/a v").expect("+OK", "-NOPERM ...")
	admin.send("ACL LOG").expect(`[["count" :1 "reason" "key" "context" "toplevel" "object" "app" "username" "ann" ...`)
}
