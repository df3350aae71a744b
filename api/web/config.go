package web

import (
	"net/http"
	"strconv"
)

const entriesPerPage, historyChanges = 50, 50

func stores(client *session, r *http.Request) (any, error) {
	prefix, err := parseShown(r.FormValue("prefix"))
	if err != nil {
		return nil, err
	}
	inspect := func(s *session, key string) (any, error) { return inspectStore(s, key, prefix) }
	return (&search{client: client, typeName: "config", inspect: inspect}).run(r)
}

// inspectStore returns a store's revision, if the user may read the paths with that prefix.
func inspectStore(s *session, key, prefix string) (any, error) {
	list, err := s.do("CFG.LIST", key, "PREFIX", prefix, "AFTER", "\xff", "COUNT", "1") // as a rule, no entry
	if revision := list.at(0).int(); revision != 0 {
		return revision, err
	}
	return nil, err
}

type entry struct {
	Path     string `json:"path,omitempty"`
	Event    string `json:"event,omitempty"`
	Value    string `json:"value"`
	Revision int64  `json:"revision"`
}

type entryPage struct {
	Revision int64   `json:"revision"`
	Entries  []entry `json:"entries"`
	Next     string  `json:"next,omitempty"` // the after of the next page
}

func entries(client *session, r *http.Request) (any, error) {
	key, err := client.locate(r)
	if err != nil {
		return nil, err
	}
	command := []string{"CFG.LIST", key, "COUNT", strconv.Itoa(entriesPerPage + 1)}
	for _, option := range []string{"prefix", "after"} {
		if text := r.FormValue(option); text != "" {
			if text, err = parseShown(text); err != nil {
				return nil, err
			}
			command = append(command, option, text)
		}
	}
	list, err := client.do(command...)
	page := entryPage{Revision: list.at(0).int(), Entries: []entry{}}
	for i, e := range list.at(1).elems {
		if i == entriesPerPage {
			page.Next = page.Entries[i-1].Path
			break
		}
		page.Entries = append(page.Entries, entry{Path: e.at(0).shown(), Value: e.at(1).shown(), Revision: e.at(2).int()})
	}
	return page, err
}

func history(client *session, r *http.Request) (any, error) {
	key, err := client.locate(r)
	if err != nil {
		return nil, err
	}
	path, err := parseShown(r.FormValue("path"))
	if err != nil {
		return nil, err
	}
	list, err := client.do("CFG.HISTORY", key, path, "COUNT", strconv.Itoa(historyChanges))
	changes := []entry{}
	for _, c := range list.elems {
		changes = append(changes, entry{Revision: c.at(0).int(), Event: c.at(1).text, Value: c.at(3).shown()})
	}
	return changes, err
}
