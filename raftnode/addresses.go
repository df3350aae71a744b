package raftnode

// findMovedMembers lets a cluster whose nodes have all changed address elect a
// leader, which can then store the new addresses. It greets every address it was
// given or hears of; both sides of a greeting learn where the other is.
func (n *Node) findMovedMembers() {
	n.visit(n.knownAddrs(), func(addr string) (more []string, done bool) {
		intro, err := n.introduce(addr)
		if err != nil {
			return nil, false
		}
		n.network.Locate(intro.ID, addr)
		return intro.Addrs, false
	})
}

// knownAddrs returns the peer addresses from the flags, then from the membership.
func (n *Node) knownAddrs() (addrs []string) {
	addrs = append(addrs, n.seeds...)
	for _, f := range n.config.Founders {
		addrs = append(addrs, f.PeerAddr)
	}
	for _, s := range n.members() {
		addrs = append(addrs, string(s.Address))
	}
	return addrs
}

// visit calls try once for each address, and next for those that it returns.
func (n *Node) visit(addrs []string, try func(addr string) (more []string, done bool)) {
	const maxVisits = 4 * maxMembers
	for seen := map[string]bool{"": true}; len(addrs) > 0 && len(seen) < maxVisits && n.ctx.Err() == nil; {
		addr := addrs[0]
		if addrs = addrs[1:]; seen[addr] {
			continue
		}
		seen[addr] = true
		more, done := try(addr)
		if done {
			return
		}
		addrs = append(more, addrs...)
	}
}
