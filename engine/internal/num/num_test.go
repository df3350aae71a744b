package num

import "testing"

func TestParseIntTakesOnlyCanonicalText(t *testing.T) {
	for s, want := range map[string]int64{"0": 0, "-12": -12, "9223372036854775807": 1<<63 - 1, "-9223372036854775808": -1 << 63} {
		if got, ok := ParseInt(s); !ok || got != want {
			t.Errorf("ParseInt(%q) = %d, %v", s, got, ok)
		}
	}
	for _, s := range []string{"", "-", "-0", "+1", "01", " 1", "1 ", "9223372036854775808", "-9223372036854775809"} {
		if _, ok := ParseInt(s); ok {
			t.Errorf("ParseInt(%q) succeeded", s)
		}
	}
}

func TestFloatsReadAndPrintAsInRedis(t *testing.T) {
	for in, want := range map[string]string{
		"1.50": "1.5", "+Infinity": "inf", "0x10": "16", "1e21": "1e+21", "1e-7": "1e-7", "-0.0": "-0",
		"0.000001": "0.000001", ".1": "0.1", "1e18": "1000000000000000000", "1.25e-10": "1.25e-10",
	} {
		f, ok := ParseFloat([]byte(in))
		if got := string(AppendFloat(nil, f)); !ok || got != want {
			t.Errorf("%q became %q (%v), want %q", in, got, ok, want)
		}
	}
	for _, s := range []string{"", " 1", "1 ", "nan", "1e999", "1e-999", "0x1_0", "1f"} {
		if _, ok := ParseFloat([]byte(s)); ok {
			t.Errorf("ParseFloat(%q) succeeded", s)
		}
	}
}

func TestLongArithmetic(t *testing.T) {
	for _, c := range [][3]string{
		{"0.1", "0.2", "0.3"}, {"10.50", "0.1", "10.6"}, {"5.0e3", "2.0e2", "5200"},
		{"1e-30", "-2e-30", "0"}, {"17179869184", "1.5", "17179869185.5"}, {"010", "0x10", "26"},
		{"1", "inf", ""}, {"1e4932", "1e4932", ""},
	} {
		a, okA := ParseLong([]byte(c[0]))
		b, okB := ParseLong([]byte(c[1]))
		if !okA || !okB {
			t.Fatalf("%v does not parse", c)
		}
		if got, _ := a.Add(b); got != c[2] {
			t.Errorf("%s + %s = %q, want %q", c[0], c[1], got, c[2])
		}
	}
	for _, s := range []string{"", "1/2", "nan", "1e5000", "1e999999999", "1e99999999999999999999"} {
		if _, ok := ParseLong([]byte(s)); ok {
			t.Errorf("ParseLong(%q) succeeded", s)
		}
	}
}
