package raftnode

import "github.com/redoubt-kv/redoubt/raftnode/internal/peer"

// handle answers a call from another node.
func (n *Node) handle(req peer.Request) ([]byte, error) {
	<-n.witness.greeted
	switch req.Method {
	case peer.Complain:
		return nil, n.answerComplaint(req.From)
	case peer.Confirm:
		return n.answerConfirm()
	case peer.Propose:
		return n.answerPropose(req)
	case peer.Read:
		return n.answerRead(req)
	case peer.Introduce:
		return peer.JSON(req.Payload, n.answerIntroduce)
	case peer.Survey:
		return peer.JSON(req.Payload, n.answerSurvey)
	case peer.Join:
		return peer.JSON(req.Payload, func(j joinRequest) (joinReply, error) { return n.answerJoin(req.From, j) })
	case peer.Administer:
		return peer.JSON(req.Payload, n.answerAdmin)
	case peer.OrderState:
		return nil, n.answerOrderState(req.From)
	case peer.DeliverState:
		return nil, n.answerDeliverState(req)
	case peer.Copies:
		return peer.JSON(req.Payload, n.answerCopies)
	}
	return n.transport.Handle(req)
}
