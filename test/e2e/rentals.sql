-- What the tests' load needs of a rental shop, for a machine that does not have Pagila.
create type public.rating as enum ('all ages', 'teens', 'adults');
create table public.staff (staff_id serial primary key, name text not null);
create table public.customer (customer_id serial primary key, email text unique, activebool boolean not null default true);
create table public.film (film_id serial primary key, title text not null, rating public.rating, tags text[]);
create table public.film_actor (actor_id int, film_id int references public.film, primary key (actor_id, film_id));
create table public.inventory (inventory_id serial primary key, film_id int not null references public.film);
create table public.rental (
  rental_id serial primary key,
  rental_date timestamptz not null,
  inventory_id int not null references public.inventory,
  customer_id int not null references public.customer,
  staff_id int not null references public.staff
);
create table public.payment (
  payment_id serial,
  customer_id int not null references public.customer,
  staff_id int not null references public.staff,
  rental_id int not null references public.rental,
  amount numeric(5, 2) not null,
  payment_date timestamptz not null,
  primary key (payment_date, payment_id)
) partition by range (payment_date);
create table public.payment_early partition of public.payment for values from (minvalue) to ('2024-07-01');
create table public.payment_late partition of public.payment for values from ('2024-07-01') to (maxvalue);
create view public.takings as select staff_id, sum(amount) from public.payment group by staff_id;

insert into public.staff (name) values ('day'), ('night');
insert into public.customer (email) select n || '@example.org' from generate_series(1, 600) n;
insert into public.film (title, rating, tags)
  select 'Film ' || n, (enum_range(null::public.rating))[1 + n % 3], array['tag ' || n % 7] from generate_series(1, 1000) n;
insert into public.film_actor select actor, film_id from public.film, generate_series(1, 6) actor;
insert into public.inventory (film_id) select 1 + n % 1000 from generate_series(1, 4500) n;
insert into public.rental (rental_date, inventory_id, customer_id, staff_id)
  select timestamptz '2024-01-01' + n * interval '30 minutes', 1 + n % 4500, 1 + n % 600, 1 + n % 2
  from generate_series(1, 17000) n;
insert into public.payment (customer_id, staff_id, rental_id, amount, payment_date)
  select customer_id, staff_id, rental_id, 2.99, rental_date from public.rental order by rental_id;
