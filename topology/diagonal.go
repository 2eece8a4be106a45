package topology

// diagonalStats counts the evidence that some rows belong to a latency matrix, in which each
// node is nearest to itself. The readers use it to guess a table's layout: they try the
// diagonal in different columns, and see where it is smallest.
type diagonalStats struct {
	rows        int
	zeroRows    int // rows with no positive value on the diagonal
	minimalRows int // rows with no smaller positive value elsewhere
	smallRows   int // rows whose diagonal is at most the mean of the rest
}

// add counts a row whose diagonal cell would be values[at].
func (d *diagonalStats) add(values []string, at int) {
	var own, least float64
	var others mean
	if at < len(values) {
		own = parseCell(values[at]).number.Value
	}
	if own <= 0 {
		d.zeroRows++
		values = nil
	}
	least = own
	for i, text := range values {
		if v := parseCell(text).number.Value; v > 0 && i != at {
			least = min(least, v)
			others.add(v)
		}
	}
	d.rows++
	if own == least {
		d.minimalRows++
	}
	if own == least || own <= others.value() {
		d.smallRows++
	}
}
