package stats

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestPercentilesAreWithinAnEighth(t *testing.T) {
	for took := time.Duration(0); took < time.Minute; took += took/7 + 1 {
		s := New(1)
		s.Ran(0, took, false)
		if c := s.Command(0); c.Calls != 1 || c.Percentile(50) < took || c.Percentile(50) > took+took/8 {
			t.Fatalf("one call of %v gives %d calls with a median of %v", took, c.Calls, c.Percentile(50))
		}
	}
}

func TestErrorCodesAreBounded(t *testing.T) {
	s := New(0)
	s.Error("a:b\r\n invented")
	for i := range 2 * maxErrorCodes {
		s.Error(fmt.Sprint("CODE", i, " text"))
	}
	if byCode, total := s.Errors(); len(byCode) != maxErrorCodes || total != 2*maxErrorCodes+1 || byCode["a_b__"] != 1 {
		t.Errorf("%d errors under %v", total, byCode)
	}
}

func TestTheServersOwnCodesAreAlwaysCounted(t *testing.T) {
	s := New(0)
	for i := range maxErrorCodes {
		s.Error(fmt.Sprint("CODE", i, " text"))
	}
	codes := codesInSource(t)
	if !codes["UNAVAILABLE"] {
		t.Fatalf("found only %v", codes)
	}
	for code := range codes {
		s.Error(code + " text")
		if byCode, _ := s.Errors(); byCode[code] != 1 {
			t.Errorf("%s is not counted: add it to ownCodes", code)
		}
	}
	s.Error(strings.Repeat("X", maxCodeBytes+1) + " text")
	if byCode, _ := s.Errors(); byCode["ERR"] != 2 {
		t.Errorf("a long code is not counted as ERR: %v", byCode)
	}
}

// codesInSource returns the first words of the error replies that the server declares.
func codesInSource(t *testing.T) map[string]bool {
	declaration := regexp.MustCompile(`(?:Error += |Error\(|errors\.New\(|fmt\.Errorf\()"([A-Z]{3,}) `)
	codes := map[string]bool{}
	for _, folder := range []string{"api", "engine/internal", "fsm", "raftnode"} {
		err := filepath.WalkDir(filepath.Join("../../..", folder), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			source, err := os.ReadFile(path)
			for line := range strings.Lines(string(source)) {
				if !strings.Contains(line, "rror") {
					continue
				}
				if match := declaration.FindStringSubmatch(line); match != nil {
					codes[match[1]] = true
				}
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return codes
}
