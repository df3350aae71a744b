//go:build interop

package released

// readSettings takes the values of a new cluster for the defaults. One that differs
// between nodes, such as a port, describes the node and is no default.
func readSettings(d *deployment, f facts) error {
	first, err := d.nodes[0].Do("CONFIG", "GET", "*")
	if err != nil {
		return err
	}
	second, err := d.nodes[1].Do("CONFIG", "GET", "*")
	if err != nil {
		return err
	}
	other := fields(second)
	for name, value := range fields(first) {
		f.add(name)
		if value.Text == other[name].Text {
			f.set(value.Text, name, "default")
		}
	}
	return nil
}
