package web

import "net/http"

const maxHolders = 20

type lock struct {
	Mode        string   `json:"mode"`
	Permits     int64    `json:"permits"`
	Holders     []holder `json:"holders"` // the first few
	HolderCount int      `json:"holder_count"`
	Waiters     int64    `json:"waiters"`
}

type holder struct {
	Owner      string `json:"owner"`
	Token      int64  `json:"token"`
	Value      string `json:"value"`
	MillisLeft int64  `json:"millis_left"`
}

func locks(client *session, r *http.Request) (any, error) {
	return (&search{client: client, typeName: "lock", inspect: inspectLock}).run(r)
}

func inspectLock(s *session, key string) (any, error) {
	info, err := s.do("LOCK.INFO", key)
	if err != nil || info.null {
		return nil, err
	}
	holders := info.field("holders")
	l := lock{info.field("mode").text, info.field("permits").int(), []holder{}, holders.size, info.field("waiters").int()}
	for _, h := range holders.elems[:min(len(holders.elems), maxHolders)] {
		l.Holders = append(l.Holders, holder{h.at(0).shown(), h.at(1).int(), h.at(2).shown(), h.at(3).int()})
	}
	return l, nil
}
