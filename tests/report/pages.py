"""Reading a report in the browser."""

HOSTILE = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"


def rows(page, table):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.eval_on_selector_all(f"#{table} tbody tr", cells)


def column(page, table, number):
    return [row[number - 1] for row in rows(page, table)]


def point(page, title, across, down=0.5):
    """Move the pointer into a picture. Returns what it tells."""
    frame = page.locator(f"svg[aria-label^='{title}']").first
    frame.scroll_into_view_if_needed()
    box = frame.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return page.locator("#tip b, #tip span").all_text_contents()
