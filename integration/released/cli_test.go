//go:build interop

package released

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// A flag's line has a shorthand, name, type and description. The type is the
	// placeholder, such as duration or HOST:PORT, which a boolean lacks.
	flagLine = regexp.MustCompile(`^ +(?:(-\w), )?(--[\w-]+)(?: ?(\S+))?  +(.*)$`)
	// "(default: ...)", with a colon, is prose about a flag whose value starts empty.
	flagDefault = regexp.MustCompile(`.*\(default (.*)\)$`)
)

func readCommandLine(d *deployment, f facts) error { return walkHelp(d, f, nil) }

func walkHelp(d *deployment, f facts, path []string) error {
	help, err := d.run(slices.Concat(path, []string{"--help"})...)
	if err != nil {
		return err
	}
	subcommands, err := f.addHelp(strings.Join(slices.Concat([]string{"redoubt"}, path), " "), string(help))
	if err != nil {
		return err
	}
	for _, name := range subcommands {
		if err := walkHelp(d, f, slices.Concat(path, []string{name})); err != nil {
			return err
		}
	}
	return nil
}

// addHelp notes a command and the flags that its help lists.
func (f facts) addHelp(command, help string) (subcommands []string, err error) {
	f.add(command)
	for section := range strings.SplitSeq(strings.TrimSpace(help), "\n\n") {
		lines := strings.Split(section, "\n")
		for _, line := range lines[1:] {
			switch lines[0] {
			case "Available Commands:":
				subcommands = append(subcommands, strings.Fields(line)[0])
			case "Flags:", "Global Flags:":
				if err := f.addFlag(command, line); err != nil {
					return nil, err
				}
			}
		}
	}
	return subcommands, nil
}

func (f facts) addFlag(command, line string) error {
	parts := flagLine.FindStringSubmatch(line)
	if parts == nil {
		return fmt.Errorf("%s: not a flag: %q", command, line)
	}
	shorthand, name, kind, description := parts[1], parts[2], parts[3], parts[4]
	f.set(kind, command, name)
	if shorthand != "" {
		f.set(shorthand, command, name, "shorthand")
	}
	initial := "" // help omits a zero value
	if stated := flagDefault.FindStringSubmatch(description); stated != nil {
		initial = stated[1]
	}
	f.set(initial, command, name, "default")
	return nil
}

func readStatus(d *deployment, f facts) error {
	out, err := d.run("status", "--json", "--addr", d.nodes[0].Addr, "--password", password)
	if err != nil {
		return err
	}
	return f.addJSON("status", out)
}

func TestFlagsKeepShorthandTypeAndDefault(t *testing.T) {
	release, current := facts{}, facts{}
	_, err := release.addHelp("x", `Flags:
  -a, --all           everything
      --count int     how many
      --gone          a flag
      --name string   who (default: you)
      --size int      how large
      --ttl duration  how long (default 1s)`)
	check(t, err)
	_, err = current.addHelp("x", `Flags:
      --all           everything
      --count int     how many (default 3)
  -n, --name string   reworded (default: the user)
      --size size     how large
      --ttl duration  how long (default 2s)`)
	check(t, err)
	expect(t, breaks(release, current),
		"x --all shorthand: lost", `x --count default: changed from "" to "3"`, "x --gone: lost",
		`x --size: changed from "int" to "size"`, `x --ttl default: changed from "1s" to "2s"`)
}
