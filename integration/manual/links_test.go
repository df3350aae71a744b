package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	repository = os.DirFS("../..")

	fencedCode = regexp.MustCompile("(?ms)^```.*?^```")
	inlineCode = regexp.MustCompile("`[^`\n]*`")
	link       = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	// GitHub leaves these characters out of a heading's anchor.
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestEveryLinkResolves(t *testing.T) {
	for _, page := range append(pages(t), "README.md") {
		for _, problem := range brokenLinks(t, repository, page) {
			t.Errorf("%s: %s", page, problem)
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	listed := links(prose(t, repository, "README.md"))
	for _, page := range pages(t) {
		if !slices.Contains(listed, page) {
			t.Errorf("README.md has no link to %s", page)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	files := fstest.MapFS{
		"docs/a.md": {Data: []byte("# A\n[ok](#a) [ok](b.md#a-nodes-limit) [ok](b.md#twice-1) [ok](https://example.com/#x) `t[i](code)`\n" +
			"[bad](#b) [bad](c.md) [bad](b.md#comment)\n")},
		"docs/b.md": {Data: []byte("# A node's `limit`\n## Twice\n## Twice\n```\n# comment\n```\n")},
	}
	want := []string{"#b: no such heading", "c.md: no such file", "b.md#comment: no such heading"}
	if got := brokenLinks(t, files, "docs/a.md"); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func pages(t *testing.T) []string {
	names, err := fs.Glob(repository, "docs/*.md")
	if err != nil || len(names) == 0 {
		t.Fatal("found no pages:", err)
	}
	return names
}

// prose returns a page without its fenced code.
func prose(t *testing.T, files fs.FS, page string) string {
	text, err := fs.ReadFile(files, page)
	if err != nil {
		t.Fatal(err)
	}
	return fencedCode.ReplaceAllString(string(text), "")
}

// links returns the targets of the relative links and images in text.
func links(text string) (targets []string) {
	for _, match := range link.FindAllStringSubmatch(inlineCode.ReplaceAllString(text, ""), -1) {
		if !strings.Contains(match[1], "://") {
			targets = append(targets, match[1])
		}
	}
	return targets
}

// anchors returns the anchors that GitHub gives the headings in text.
func anchors(text string) (names []string) {
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(text, -1) {
		base := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		name := base
		if seen[base] > 0 {
			name = fmt.Sprintf("%s-%d", base, seen[base])
		}
		seen[base]++
		names = append(names, name)
	}
	return names
}

func brokenLinks(t *testing.T, files fs.FS, page string) (problems []string) {
	for _, target := range links(prose(t, files, page)) {
		relative, anchor, _ := strings.Cut(target, "#")
		file := page
		if relative != "" {
			file = path.Join(path.Dir(page), relative)
		}
		if _, err := fs.Stat(files, file); err != nil {
			problems = append(problems, target+": no such file")
		} else if anchor != "" && !slices.Contains(anchors(prose(t, files, file)), anchor) {
			problems = append(problems, target+": no such heading")
		}
	}
	return problems
}
